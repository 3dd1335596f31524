"""The library's entry point from file to file."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from pydantic import ByteSize, TypeAdapter, ValidationError

from pellucid import formats
from pellucid.api import parse_restoration
from pellucid.axes import Spacing
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.errors import InvalidParameterError
from pellucid.formats.contents import Series
from pellucid.formats.given import Given, take_weights
from pellucid.formats.in_place import in_place
from pellucid.formats.joining import Wanted
from pellucid.formats.opening import open_source
from pellucid.formats.sidecar_placing import Placement, sidecars_of
from pellucid.formats.sources import check_spared, identity, noting
from pellucid.formats.writing import target_of
from pellucid.image import Image
from pellucid.parts.budget import Limits
from pellucid.parts.files import FileRequest
from pellucid.parts.several_local import restore_all
from pellucid.parts.work import wanted_outputs
from pellucid.profiles import GivenProfile

FilePath = str | os.PathLike[str]


@noting()
def enhance_file(
    source: formats.Source,
    path: FilePath,
    method: str = "auto",
    *,
    steps: Sequence[Mapping[str, Any]] | None = None,
    profile: GivenProfile | None = None,
    maps: Mapping[str, FilePath] | None = None,
    memory: int | str | None = None,
    format: str | None = None,
    strip_metadata: bool = False,
    quality: int | None = None,
    series: Series = None,
    certainty: ArrayLike | Image | Given | None = None,
    mask: ArrayLike | Image | Given | None = None,
    nodata: float | None = None,
    axes: str | None = None,
    spacing: Spacing | None = None,
    max_samples: int | None = None,
    progress: ProgressCallback | None = None,
    **params: Any,
) -> dict[str, Any]:
    """Restore a file of any size into another, within a budget of memory. Returns the report.

    Parameters
    ----------
    source
        As for `read`.
    series
        Of a file with several images, the one to restore: a number from 0, or "main". Left out, all are
        restored, and a format that cannot hold them all is refused.
    path, format, strip_metadata, quality
        As for `write`. No file that is read is replaced, except that `path` may be `source` itself if the
        result holds all that it did.
    maps
        Further outputs to write, as in {"certainty": "certainty.tif"}.
    memory
        The most to take, in bytes or as in "4GB". Left out, a file that can be read by regions gets 1.5 GB,
        and any other what it needs.
    max_samples
        A file that declares more is refused. Left out, the limit depends on the file.
    method, steps, profile, certainty, mask, nodata, axes, spacing, progress, **params
        As for `enhance`.

    Raises
    ------
    InvalidInputError, InvalidParameterError, TooLargeError
    """
    parsed = parse_restoration(method, params, steps, profile)
    files = [
        (wanted_outputs(parsed, [name])[-1].name, Path(file), None) for name, file in (maps or {}).items()
    ]
    targets = [
        (name, file, target_of(file, own)) for name, file, own in (*files, ("image", Path(path), format))
    ]
    certainty, mask = take_weights(certainty, "certainty", None), take_weights(mask, "mask", None)
    described = {"certainty": certainty, "mask": mask, "nodata": nodata, "axes": axes, "spacing": spacing}
    request = FileRequest(
        parsed, targets[-1][2], Path(path).absolute().parent, list(maps or ()), described, series=series
    )
    encoding = formats.Encoding(strip_metadata, quality).for_named(format)
    budget = None if memory is None else parse_memory(memory, "memory")
    limits = Limits(budget) if max_samples is None else Limits(budget, "memory", max_samples, max_samples)
    if len({os.path.realpath(file) for _, file, _ in targets}) < len(targets):
        raise InvalidParameterError("Two outputs have the same path. Give each its own.")
    warnings: list[str] = []
    losses: list[str] = []
    # The input is closed before its result replaces it.
    with ExitStack() as replacing, open_source(source, limits.max_samples) as held, ExitStack() as stack:
        # These two note the files that are read with it.
        formats.probe(held, max_samples=limits.max_samples, max_in_parts=limits.max_in_parts, series=series)
        sidecars = sidecars_of(source)
        is_in_place = _check_places(source, Path(path), [file for _, file, _ in files])
        placements = [
            Placement.of(sidecars, file, target, is_map=name != "image", is_stripped=strip_metadata)
            for name, file, target in targets[: len(targets) - is_in_place]
        ]
        if is_in_place:
            name, file, target = targets[-1]
            place = in_place(file, target, series, limits.max_samples, limits.max_in_parts, losses)
            targets[-1] = name, replacing.enter_context(place), target
        plain = formats.Encoding(strip_metadata)
        wanted = [
            Wanted(name, target, encoding if name == "image" else plain, Wanted.suffix_of(file))
            for name, file, target in targets
        ]
        made = stack.enter_context(restore_all(held, request, wanted, limits, progress))
        for name, file, target in targets:
            own = encoding if name == "image" else plain
            told = losses if name == "image" else warnings
            told += made.write(name, target, file, own).warnings
        report = made.report()
    for placement in placements:
        placement.carry_out()
    return report | {"warnings": report["warnings"] + warnings + losses}


def _check_places(source: formats.Source, path: Path, maps: list[Path]) -> bool:
    """Refuse before the work what would cost a file. Returns whether the result replaces its own input."""
    own = identity(Path(source)) if isinstance(source, str | os.PathLike) else None
    is_in_place = own is not None and own == identity(path)
    for each in maps if is_in_place else (path, *maps):
        check_spared(each)
    return is_in_place


def parse_memory(size: int | str, name: str) -> int:
    try:
        if (found := TypeAdapter(ByteSize).validate_python(size)) > 0:
            return int(found)
    except ValidationError:
        pass
    raise InvalidParameterError(f"{name} is {str(size)[:40]!r}, but must be a size, as in 4GB.")
