"""Read, enhance and write every file in a folder, and let independent readers judge what comes out.

    python -m benchmarks.formats FOLDER

For each file it checks that
- Pellucid reads the samples that the other reader does,
- the enhanced file has the input's shape, dtype and metadata, and holds the result,
- dciodvfy, if it is installed, finds no new error in a DICOM file,
- a lossless file comes back exactly when it is written unchanged.

The exit status is 1 if any check fails. A refusal is listed with its reason and is no failure.
"""

import argparse
import gzip
import math
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pellucid
from benchmarks.formats_readers import Array, View, dicom_errors, planes_of, probed, view
from pellucid import formats
from pellucid.formats.contents import MAX_SAMPLES_IN_PARTS
from pellucid.formats.history import split_line
from pellucid.formats.samples import white_of
from pellucid.formats.table import format_for_path, format_written_for

# As shares of white, the RMS difference allowed between two decoders of a lossy file, and between a result
# and its lossy file. Decoders differ most in how they interpolate chroma.
_DECODER_TOLERANCE = 0.02
_WRITER_TOLERANCE = 0.01
# 256 colours cannot come as close.
_PALETTE_TOLERANCE = 0.02


def _difference(ours: pellucid.Image, theirs: Array) -> float:
    """The RMS difference as a share of white, once the two readers' conventions are aligned."""
    frames = planes_of(ours)
    if "dicom_order" in ours.metadata and "members" not in ours.metadata:  # They give frames as stored.
        frames = frames[np.argsort(ours.metadata["dicom_order"])]
    if "video" in ours.metadata and theirs.dtype != frames.dtype:  # OpenCV gives 8 bits.
        theirs = theirs * (white_of(ours) / 255)
    if "video" in ours.metadata and ours.alpha and theirs.shape[-1] == 3:
        theirs = np.concatenate([theirs, frames[..., 3:]], -1)
    if frames.shape[:3] != theirs.shape[:3]:
        return np.inf
    if frames.dtype == bool:
        theirs = theirs > 0
    mine, other = frames.astype(np.float64), theirs.astype(np.float64)
    if ours.alpha:  # What is hidden may differ, and a grey palette may be read as colour.
        mine, other = (
            np.concatenate([v[..., :-1] * (v[..., -1:] > 0), v[..., -1:]], -1) for v in (mine, other)
        )
        mine = mine[..., [0, 0, 0, 1]] if mine.shape[-1] < other.shape[-1] else mine
    elif other.shape[-1] > mine.shape[-1]:
        other = other[..., :3]
    if (np.isnan(mine) & (other != 0) & ~np.isnan(other)).any() or (np.isnan(other) & ~np.isnan(mine)).any():
        return np.inf  # ITK reads NaN as 0.
    is_float = frames.dtype.kind == "f"
    errors = np.nan_to_num(mine - other)
    if is_float:  # Readers scale integers in single or in double precision.
        errors[np.abs(errors) <= 1e-6 * np.abs(mine)] = 0
    return float(np.sqrt(np.mean(errors**2)) / (np.nanmax(np.abs(mine)) if is_float else white_of(ours)))


def _without_history(value: object) -> object:
    """A result's file has Pellucid's line after the user's text, or in a field of its own."""
    if isinstance(value, dict):
        return {name: _without_history(each) for name, each in value.items() if name != "Pellucid"}
    if isinstance(value, bytes):
        return split_line(value.decode("latin-1"))[0].encode("latin-1")
    return split_line(value)[0] if isinstance(value, str) else value


def _changes(before: View, after: View, warnings: list[str]) -> Iterator[str]:
    if (before.samples.shape, before.samples.dtype) != (after.samples.shape, after.samples.dtype):
        yield " became ".join(f"{seen.samples.shape} {seen.samples.dtype}" for seen in (before, after))
    for key, value in before.metadata.items():
        words = "true colour" if key == "CODEC_PIXEL_FORMAT" else f"the tag {key}"
        is_named = any(words in warning for warning in warnings)
        if value and _without_history(after.metadata.get(key)) != value and not is_named:
            yield f"{key} was {str(value)[:150]} and is {str(after.metadata.get(key))[:150]}"


def check(path: Path, scratch: Path) -> tuple[list[str], list[str]]:
    """The faults found in one file's journey, and Pellucid's warnings."""
    if _is_large(path):
        return _check_large(path, scratch / f"out{path.suffix}")
    image = pellucid.read(path)
    result, name = pellucid.enhance(image), image.metadata["format"]
    is_lossy = image.metadata.get("lossy") or "video" in image.metadata
    target, own = format_written_for(name), format_for_path(path)
    suffix = "".join(path.suffixes[-2:]) if own is target else image.metadata.get("suffix", target.suffix)
    output = scratch / f"out{suffix}"
    before, faults = view(path, name), []
    is_coded_dicom = name == "dicom" and image.metadata["dicom"].get("LossyImageCompression") == "01"
    if (error := _difference(image, before.samples)) > _DECODER_TOLERANCE * bool(is_lossy or is_coded_dicom):
        faults.append(f"the readers differ by {error:.2g} of white")
    warnings = [*result.report["warnings"], *pellucid.write(result, output)]
    warnings.append(f"It is {output.stat().st_size / path.stat().st_size:.2f} times as large.")
    after, written = view(output, target.name), pellucid.read(output)
    faults += sorted(dicom_errors(output) - dicom_errors(path)) if name == "dicom" else []
    faults += _changes(before, after, warnings)
    if (error := _difference(written, after.samples)) > _DECODER_TOLERANCE * bool(is_lossy):
        faults.append(f"the readers differ on the output by {error:.2g} of white")
    is_rounded = is_lossy or name == "gif" or (image.value_range and image.data.dtype.kind == "f")
    tolerance = _PALETTE_TOLERANCE if name == "gif" else _WRITER_TOLERANCE
    # Coding may add a fifth of a result's own error. A little more is allowed, as it is tried on a sample.
    tolerance = max(tolerance, 0.3 * (result.report["rms"]["error"] or 0) / white_of(image) * bool(is_lossy))
    restored = pellucid.Image(result.image, image.axes, alpha=image.alpha, value_range=image.value_range)
    if (error := _difference(restored, planes_of(written))) > tolerance * bool(is_rounded):
        faults.append(f"the file differs from the result by {error:.2g} of white")
    if not is_lossy:
        pellucid.write(image, output)
        if not np.array_equal(
            _visible(view(output, target.name), name), _visible(before, name), equal_nan=True
        ):
            faults.append("written unchanged, it does not come back exactly")
    return faults, warnings


def _is_large(path: Path) -> bool:
    return math.prod(formats.probe(path, max_in_parts=MAX_SAMPLES_IN_PARTS).shape) > formats.MAX_SAMPLES


def _check_large(path: Path, output: Path) -> tuple[list[str], list[str]]:
    """What does not fit in memory goes from file to file, and only its description is compared."""
    warnings = pellucid.enhance_file(path, output)["warnings"]
    before, after = (View(np.empty(0), probed(each)) for each in (path, output))
    return list(_changes(before, after, warnings)), warnings


def _visible(seen: View, format: str) -> Array:
    """GIF's transparent index has no colour."""
    return seen.samples * (seen.samples[..., -1:] > 0) if format == "gif" else seen.samples


def _unzipped(path: Path, scratch: Path) -> Path:
    """Collections gzip large TIFFs to save room."""
    if path.suffixes[-2:] != [".tif", ".gz"]:
        return path
    (scratch / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    return scratch / path.stem


def sweep(folder: Path) -> Iterator[tuple[Path, str, list[str], list[str]]]:
    """Each file with its outcome (passed, refused or failed), the reasons, and Pellucid's warnings."""
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.suffix not in (".md", ".tfw"):
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    faults, warnings = check(_unzipped(path, Path(scratch)), Path(scratch))
                    outcome = "failed" if faults else "passed"
                except pellucid.PellucidError as error:
                    faults, warnings, outcome = [str(error)], [], "refused"
            yield path.relative_to(folder), outcome, faults, warnings


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--warnings", action="store_true", help="also list Pellucid's warnings")
    arguments = parser.parse_args()
    outcomes: Counter[str] = Counter()
    for path, outcome, faults, warnings in sweep(arguments.folder):
        outcomes[outcome] += 1
        for line in (*faults, *(warnings if arguments.warnings else ())):
            print(f"{outcome:8}{path}: {line}", flush=True)
    counts = ", ".join(f"{outcomes[key]} {key}" for key in ("passed", "refused", "failed"))
    print(f"{outcomes.total()} files: {counts}")
    return int(outcomes["failed"] > 0 or not outcomes)


if __name__ == "__main__":
    sys.exit(main())
