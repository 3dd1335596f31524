"""Replacing a file by its own result, which is done only if that holds all that the file did."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pellucid.errors import InvalidParameterError
from pellucid.formats.contents import Series
from pellucid.formats.opening import open_source
from pellucid.formats.placing import staged
from pellucid.formats.reading import probe, read_lazily
from pellucid.formats.sources import noting
from pellucid.formats.table import Format

# A Zarr's chunk that holds only the fill value need not be stored.
_CHUNK = re.compile(r"(c\.)?[\d.]+")


@contextmanager
def in_place(
    path: Path, target: Format, series: Series, max_samples: int, max_in_parts: int, losses: Sequence[str]
) -> Iterator[Path]:
    """Where to write the result. By the exit, `losses` must hold the warnings from writing it."""
    with noting() as sources, open_source(path, max_samples) as held:
        listing = probe(held, max_samples=max_samples, max_in_parts=max_in_parts).listing
        for number in listing.images if series is None else [None]:
            with read_lazily(held, max_samples=max_samples, max_in_parts=max_in_parts, series=number) as lazy:
                _refuse(path, lazy.image.metadata.get("warnings", ()))
    if len(sources.opened) > 1:
        _refuse(path, ["It belongs with other files."])
    if held.format is not target:
        _refuse(path, [f"It is not {target.title}."])
    with staged(path) as new:
        yield new
        _refuse(path, losses)
        _refuse(path, [f"The result lacks {name[-80:]!r}." for name in sorted(_files(path) - _files(new))])


def _files(folder: Path) -> set[str]:
    found = (each for each in folder.rglob("*") if each.is_file() and not _CHUNK.fullmatch(each.name))
    return {str(each.relative_to(folder)) for each in found}


def _refuse(path: Path, reasons: Sequence[str]) -> None:
    if reasons:
        raise InvalidParameterError(
            f"{str(path)[:300]!r} is the input, and part of it would be lost. Write the result under "
            f"another name. {reasons[0]}"
        )
