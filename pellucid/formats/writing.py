"""From an `Image`, a `Result` or an array to a file."""

import io
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from numpy.typing import ArrayLike

from pellucid.errors import InvalidInputError, InvalidParameterError
from pellucid.formats.access import Access
from pellucid.formats.audit import audit
from pellucid.formats.before import fitted_before, with_before
from pellucid.formats.contents import File, present
from pellucid.formats.failures import explaining_encoder
from pellucid.formats.fitting import fit
from pellucid.formats.given import is_file, take_data
from pellucid.formats.history_fields import placed
from pellucid.formats.lazy import LazyImage
from pellucid.formats.outputs import as_image, default_format, output_image
from pellucid.formats.placing import replacing, replacing_folder
from pellucid.formats.privacy.screening import screened
from pellucid.formats.quality import BEST, check_quality
from pellucid.formats.regridding import regridded
from pellucid.formats.rows import default_output
from pellucid.formats.sidecar_placing import LEFT_BEHIND, placing_sidecars
from pellucid.formats.sources import limited_to
from pellucid.formats.table import FORMATS, Format, find_format, format_for_path, format_written_for
from pellucid.formats.verbatim import Original, original_for
from pellucid.image import Image
from pellucid.result import Result


@dataclass(frozen=True)
class Encoding:
    """How to write, whatever the format."""

    strip_metadata: bool = False
    quality: int | None = None

    def __post_init__(self) -> None:
        check_quality(self.quality)

    def for_named(self, format: str | None) -> "Encoding":
        """A TIFF that is asked for by that name is exact, even if the input was JPEG-coded."""
        is_tiff = bool(format) and find_format(str(format)).name == "tiff"
        return replace(self, quality=self.quality or BEST) if is_tiff else self


@dataclass(frozen=True)
class Encoded:
    """What `encode` wrote."""

    #: A key of `FORMATS`.
    format: str
    media_type: str
    #: With its dot, as in ".nii.gz".
    suffix: str
    #: What the format could not hold.
    warnings: tuple[str, ...]
    #: Whether the input was coded with loss, which a file of its format then may be too.
    from_lossy: bool = False


def write(
    image_or_result: Image | Result | ArrayLike,
    path: str | os.PathLike[str] | File,
    *,
    output: str | None = None,
    format: str | None = None,
    strip_metadata: bool = False,
    quality: int | None = None,
) -> list[str]:
    """Write a file, carrying over the metadata. It appears whole or not at all.

    It gets no readers that the file which the data came from does not have.

    Parameters
    ----------
    image_or_result
        An `Image`, a `Result` or an array.
    path
        Where to write. An existing file is replaced. A binary file is written at its position, and left open.
    output
        Which of a result's outputs to write. By default the first: `image`, or an analysis's main one.
    format
        A format's name. By default the format follows the suffix of `path`, or of the file's name.
    strip_metadata
        Leave out what can say who, when and where: EXIF, XMP, text fields and georeferencing. The line on
        what Pellucid did is left out too. The colour profile, spacing and timing stay.
    quality
        From 1 to 100, for a format that codes with loss. By default a result gets the lowest that costs
        under 0.2 dB of what was gained, and leaves no region worse than the input was.

    Returns
    -------
    Warnings that name whatever the format could not hold.
    """
    encoding = Encoding(strip_metadata, quality).for_named(format)
    if isinstance(path, str | os.PathLike):
        target = target_of(path, format)
        with placing_sidecars(image_or_result, output, Path(path), target, is_stripped=strip_metadata):
            return list(write_output(image_or_result, output, Path(path), target, encoding).warnings)
    if isinstance(path, io.TextIOBase) or not hasattr(path, "write"):
        raise InvalidParameterError(
            f"Cannot write to a {type(path).__name__}: give a path, or a file opened with 'wb'."
        )
    name = getattr(path, "name", None)
    if not format and not (isinstance(name, str) and format_for_path(name)):
        raise InvalidParameterError('To write to an open file, name the format, as in format="png".')
    target = target_of(str(name), format)
    # Encoders go back in their file, and read it, which the caller's may not allow.
    with tempfile.TemporaryFile() as whole:
        image, warnings = _prepared(image_or_result, output, target)
        warnings += write_image(image, whole, target, encoding)
        whole.seek(0)
        shutil.copyfileobj(whole, path)
    if "sidecars" in image.metadata and target.holds("sidecars") and not strip_metadata:
        warnings.append(LEFT_BEHIND)
    return warnings


def write_output(
    image_or_result: Image | Result | ArrayLike,
    output: str | None,
    destination: Path | File,
    target: Format,
    encoding: Encoding,
) -> Encoded:
    image, warnings = _prepared(image_or_result, output, target)
    if not isinstance(destination, Path):
        return describe_encoded(image, target, warnings + write_image(image, destination, target, encoding))
    source = image_or_result.source if isinstance(image_or_result, Result) else image
    with limited_to(source.metadata.get("access", Access()) if source else Access()):
        return describe_encoded(image, target, warnings + write_to_path(image, destination, target, encoding))


def _prepared(
    given: Image | Result | ArrayLike, output: str | None, target: Format
) -> tuple[Image, list[str]]:
    if isinstance(given, Result):
        kinds = {name: given.kinds.get(name, "") for name in given.outputs}
        return output_image(given, output or default_output(kinds, target.name), None, target)
    if is_file(given):
        raise InvalidInputError("write takes the data first, and then where to write it.")
    return as_image(take_data(given), target), []


def target_of(path: str | os.PathLike[str], format: str | None) -> Format:
    target = find_format(format) if format else format_for_path(path)
    if target is None:
        suffixes = ", ".join(entry.suffix for entry in FORMATS.values() if not entry.written_as)
        raise InvalidParameterError(
            f"The suffix of {Path(path).name[:80]!r} is not that of a known format. Give `format`, or end "
            f"the name in one of {suffixes}."
        )
    target.require_writable()
    return target


def is_folder_name(path: Path, target: Format | None) -> bool:
    return target is FORMATS["zarr"] and path.suffix.lower() == ".zarr"


def layout_suffix(path: Path) -> str:
    """The name tells some layouts apart: a bare JPEG 2000 codestream, and OME-TIFF."""
    return "".join(path.suffixes[-2:]).lower()


def write_to_path(
    image: Image, path: Path, target: Format, encoding: Encoding, lazy: LazyImage | None = None
) -> list[str]:
    """As `write_image`, whole or not at all."""
    image = replace(image, metadata={**image.metadata, "suffix": layout_suffix(path)})
    if is_folder_name(path, target):
        if original := unchanged_input(image, target, encoding, as_folder=True):
            with replacing_folder(path) as folder:
                original.copy_folder_to(folder)
            return []
        image, warnings = _screened_and_fitted(image, target, encoding)
        with replacing_folder(path) as folder:
            samples = replace(lazy, image=image) if lazy else LazyImage.of(image)
            return warnings + list(cast(Any, target.codec()).write_folder(samples, folder))
    with replacing(path) as file:
        return write_image(image, file, target, encoding, lazy)


def encode(
    result: Result,
    name: str,
    file: File,
    *,
    format: str | None = None,
    strip_metadata: bool = False,
    quality: int | None = None,
    kind: str | None = None,
) -> Encoded:
    """Write one of a result's outputs to an empty, seekable binary file.

    By default `image` gets the input's format, and a map float32 TIFF, or NIfTI where the input was.
    The formats `npy` and `tiff` are exact, unless `quality` is given. `kind` is the output's `Output.kind`;
    left out, it is told from the name and dtype.
    """
    target = find_format(format) if format else default_format(result, name, kind)
    image, warnings = output_image(result, name, kind, target)
    warnings += write_image(image, file, target, Encoding(strip_metadata, quality).for_named(format))
    return describe_encoded(image, target, warnings)


def describe_encoded(image: Image, target: Format, warnings: list[str]) -> Encoded:
    metadata = image.metadata
    suffix = metadata.get("suffix") if format_written_for(metadata.get("format", "npy")) is target else None
    return Encoded(
        target.name, target.media_type, suffix or target.suffix, tuple(warnings), bool(metadata.get("lossy"))
    )


def write_image(
    image: Image, file: File, target: Format, encoding: Encoding | None = None, lazy: LazyImage | None = None
) -> list[str]:
    """Fit an image whose axes are named to `target`, write it, and return the warnings.

    With `lazy`, the samples come from there, and the target must hold them as they are.
    """
    target.require_writable()
    codec, encoding = target.codec(), encoding or Encoding()
    if original := unchanged_input(image, target, encoding):
        original.copy_to(file)
        return []
    fitted, warnings = _screened_and_fitted(image, target, encoding)
    asked = present(target=target.name, quality=encoding.quality)
    fitted = replace(fitted, metadata={**placed(fitted.metadata, target), **asked})
    if encoding.quality is None and _may_lose(image, target):
        fitted = with_before(fitted, fitted_before(image, fitted, lambda given: fit(given, target)[0]))
    if (encoding.quality or BEST) < BEST and not target.holds("quality"):
        warnings.append(
            f"{target.title} has no quality to choose, so the one that was given changed nothing."
        )
    failure = f"The data cannot be written as {target.title}"
    with explaining_encoder(failure, "Choose tiff or npy."), _readable(file) as written:
        warnings += (
            codec.write_lazily(replace(lazy, image=fitted), written) if lazy else codec.write(fitted, written)
        )
        return warnings + audit(image, fitted, written, target)


def _screened_and_fitted(image: Image, target: Format, encoding: Encoding) -> tuple[Image, list[str]]:
    image, stale = regridded(image, target)
    image, taken = screened(image, strip=encoding.strip_metadata)
    image, lost = fit(image, target)
    return image, stale + taken + lost


def _may_lose(image: Image, target: Format) -> bool:
    """Whether the writer has a choice of how much to lose."""
    is_exact = target.name in ("tiff", "dicom") and not image.metadata.get("lossy")
    return (target.holds("quality") and not is_exact) or target.name == "gif"


def unchanged_input(
    image: Image, target: Format, encoding: Encoding, *, as_folder: bool = False
) -> Original | None:
    """The input, if nothing is asked for that it does not have."""
    is_exact_tiff = target.name == "tiff" and encoding.quality == BEST and not image.metadata.get("lossy")
    if encoding.strip_metadata or (encoding.quality is not None and not is_exact_tiff):
        return None
    return original_for(image, target, as_folder=as_folder)


@contextmanager
def _readable(file: File) -> Iterator[File]:
    """What was written is looked at again."""
    if file.readable():
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        yield copy
        copy.seek(0)
        shutil.copyfileobj(copy, file)
