"""The pages that make up one image of a TIFF."""

import math
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tifffile import COMPRESSION, TiffPage

from pellucid.errors import InvalidInputError
from pellucid.formats.contents import Array, describe_shape
from pellucid.formats.pictures.jpeg2000 import Size
from pellucid.formats.pictures.jpeg_segments import Segments
from pellucid.formats.pictures.tiff.samples import CODED_HEADER_BYTES, decoded

_JPEG_2000 = (33003, 33004, 33005, 34712)


@dataclass(frozen=True)
class Stack:
    """It has tifffile's axis letters."""

    first: TiffPage
    shape: tuple[int, ...]
    axes: str
    decode: Callable[[], Array]
    pages: Sequence[Any]
    #: Where the samples begin, if they lie uncompressed in one piece.
    offset: int | None = None
    warnings: Sequence[str] = ()
    #: The height and width of each smaller copy.
    overviews: list[tuple[int, int]] = field(default_factory=list)
    #: The OME-XML of this image alone.
    ome: str | None = None

    @classmethod
    def of(cls, pages: Sequence[Any], lengths: dict[str, int]) -> "Stack":
        """Pages that are alike, along these axes."""
        check_present(pages)
        first = pages[0].keyframe
        lengths = {letter: length for letter, length in lengths.items() if length > 1}

        def decode() -> Array:
            if len(pages) == 1:
                return decoded(pages[0])
            samples = np.empty((len(pages), *first.shape), first.dtype)
            for index, page in enumerate(pages):
                samples[index] = decoded(page).reshape(first.shape)
            return samples

        shape, axes = (*lengths.values(), *first.shape), "".join(lengths) + first.axes
        return cls(first, shape, axes, decode, pages, overviews=[*map(sides_of, within(first))])


@dataclass(frozen=True)
class Candidate:
    """One of a file's images, before its pages are looked at."""

    title: str
    open: Callable[[], Stack]
    name: str = ""
    #: Whether all its planes are in files that are not there.
    is_absent: bool = False
    #: Whether none of its planes is in this file.
    is_elsewhere: bool = False
    #: Its places in the list of pages, where only that tells the order of the file.
    places: Sequence[int] = ()


def title_of(name: str, shape: Sequence[int], dtype: object) -> str:
    return f"{name[:24]} {describe_shape(shape)} {dtype}".strip()


def sides_of(page: TiffPage) -> tuple[int, int]:
    return page.imagelength, page.imagewidth


def within(page: TiffPage) -> list[TiffPage]:
    """The pages in its own directories."""
    return [each.aspage() for each in page.pages or ()] if page.subifds else []


def check_present(pages: Sequence[Any]) -> None:
    for page in pages:
        if page is None:
            raise InvalidInputError("The TIFF lacks some of the planes that it declares. Copy it again.")
        check_numbers(page)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends, default=math.inf) > page.parent.filehandle.size:
            raise EOFError
        if len(page.dataoffsets) < math.prod(page.keyframe.chunked) and not page.keyframe.is_final:
            raise ValueError("it lacks some of its strips or tiles")
        _check_coded_sizes(page)


def check_numbers(page: Any) -> None:
    """tifffile passes on whatever type and count a tag states."""
    key = page.keyframe
    single = (key.photometric, key.compression, *page.dataoffsets[:1], *page.databytecounts[:1])
    has_sound_palette = key.colormap is None or np.asarray(key.colormap).dtype.kind in "iu"
    if not (has_sound_palette and all(isinstance(each, int | np.integer) for each in single)):
        raise ValueError("a tag that describes its samples has a wrong type or count")


def _check_coded_sizes(page: Any) -> None:
    """These codecs allocate what each strip or tile says of itself, whatever the page says."""
    key = page.keyframe
    if key.compression != COMPRESSION.JPEG and key.compression not in _JPEG_2000:
        return
    for offset, count in zip(page.dataoffsets, page.databytecounts, strict=False):
        page.parent.filehandle.seek(offset)
        head = page.parent.filehandle.read(min(count, CODED_HEADER_BYTES))
        with suppress(EOFError, struct.error):  # An empty tile, or a header that is elsewhere.
            size = Size.parse(head) if key.compression in _JPEG_2000 and head else Segments.parse(head)
            if size.height * size.width > 2 * max(key.size, math.prod(key.chunks), 256):
                raise ValueError(f"a strip or tile declares {size.height} x {size.width} pixels")
