"""Opening a source, telling its format, and finding the files that lie beside it."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, TypeAlias

from pellucid.errors import InvalidInputError
from pellucid.formats.contents import Contents, File, Reading, file_size
from pellucid.formats.frugal import metered
from pellucid.formats.gzipping import gunzipped
from pellucid.formats.sniffing import is_zarr_folder, sniff
from pellucid.formats.sources import Sources
from pellucid.formats.streams import lent, ranged, read_up_to
from pellucid.formats.table import FORMATS, Format
from pellucid.formats.wrapping import is_wrapped

# A file that declares more than this for its size is empty or hostile. A clip of slides may be nearly empty.
_MOST_SAMPLES_A_BYTE, _MOST_SAMPLES_A_BYTE_OF_A_CLIP = 20_000, 500_000


@dataclass(frozen=True)
class Accompanied:
    """A file without a path, with its name, and those that lay beside it if they came too."""

    file: File
    name: str | None
    sibling: Callable[[str], File | None] | None = None


@dataclass(eq=False)
class OpenSource:
    """It can be read again and again, and its list of images is parsed only once."""

    format: Format
    #: A folder is a Zarr.
    content: File | Path
    sources: Sources
    name: str | None = None
    find: Callable[[str], File | None] = lambda _: None
    #: The files beside it that have been asked for, by name.
    siblings: dict[str, File] = field(default_factory=dict)
    parsed: dict[str, Any] = field(default_factory=dict)
    #: Whether its images are read to be joined again.
    in_pieces: bool = False
    #: By the limits and the series that it was probed with. A copy starts without it.
    last_header: dict[tuple[int, int, int | None], Any] = field(default_factory=dict, init=False)
    #: What the last probe parsed, until it is read: by `max_samples`, the series and `in_pieces`.
    unread: dict[tuple[int, int | None, bool], tuple[Contents, Reading]] = field(default_factory=dict)

    def sibling(self, name: str) -> File | None:
        """Whatever folders a file names, it is looked for in this one alone."""
        name = PureWindowsPath(name).name
        if name not in self.siblings and (file := self.find(name)) is not None:
            self.siblings[name] = file
        return lent(self.siblings[name]) if name in self.siblings else None

    def reading(self, max_samples: int, series: int | None = None) -> Reading:
        return Reading(max_samples, series, self.name, self.sibling, self.parsed, self.in_pieces)

    def most_samples(self, max_samples: int, max_in_parts: int) -> int:
        """The most that it may declare, if they need not be in memory at once."""
        if isinstance(self.content, Path):
            return max(max_samples, max_in_parts)
        density = _MOST_SAMPLES_A_BYTE_OF_A_CLIP if self.format.is_clip else _MOST_SAMPLES_A_BYTE
        size = sum(map(file_size, (self.content, *self.siblings.values())))
        return max(max_samples, min(max_in_parts, density * size))


Plain: TypeAlias = str | os.PathLike[str] | bytes | bytearray | memoryview | File
Source: TypeAlias = Plain | Accompanied | OpenSource


@contextmanager
def open_source(source: Source, max_samples: int) -> Iterator[OpenSource]:
    if isinstance(source, OpenSource):
        yield source
        return
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    plain, sources = source.file if isinstance(source, Accompanied) else source, Sources()
    if path is None:
        sources.add_open(plain)
    elif is_zarr_folder(path) or not os.path.isdir(path):  # noqa: PTH112
        sources.add(path)
    if path and is_zarr_folder(path):
        yield OpenSource(FORMATS["zarr"], path, sources)
        return
    with ExitStack() as stack:
        file = stack.enter_context(opened(plain))
        file = stack.enter_context(metered(gunzipped(file, max_samples) if is_wrapped(file) else file))
        held = OpenSource(sniff(file, _name_of(source)), file, sources)
        if path:
            held.name, held.find = path.name, partial(open_beside, sources, path)
        elif isinstance(source, Accompanied) and source.sibling:
            held.name, held.find = source.name, source.sibling
        yield held


def _name_of(source: Plain | Accompanied) -> str | None:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return os.fspath(name) if isinstance(name, str | os.PathLike) else None


def open_beside(sources: Sources, path: Path, name: str) -> File | None:
    """It is open only while it is read, since a set may have more files than a process may keep open."""

    def read_at(place: int, count: int) -> bytes:
        with other.open("rb", buffering=0) as file:
            file.seek(place)
            return bytes(read_up_to(file, count))

    with suppress(OSError, ValueError):
        if (other := path.parent / name).is_file() and os.access(other, os.R_OK):
            sources.add(other)
            return ranged(read_at, other.stat().st_size)
    return None


@contextmanager
def opened(source: Plain) -> Iterator[File]:
    if isinstance(source, bytes | bytearray | memoryview):
        yield io.BytesIO(source)
    elif isinstance(source, str | os.PathLike):
        with _open_path(Path(source)) as file, opened(file) as seekable:
            yield seekable
    elif isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
        raise InvalidInputError(
            f"Cannot read a {type(source).__name__}: give a path, bytes, or a file opened with 'rb'."
        )
    elif source.seekable():
        try:
            yield source
        finally:
            source.seek(0)
    else:
        yield io.BytesIO(source.read())


def _open_path(path: Path) -> File:
    try:
        return path.open("rb")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InvalidInputError(f"Cannot read {str(path)[:300]!r}: {reason}.") from error
