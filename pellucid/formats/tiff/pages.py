"""Which of a TIFF's pages are the image, and along which axes they lie."""

import math
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from pellucid.errors import InvalidInputError, UnsupportedFormatError
from pellucid.formats.contents import Array, check_size, describe_shape
from pellucid.formats.jpeg2000 import Size
from pellucid.formats.jpeg_segments import Segments

# An unflagged page is taken for a thumbnail when it is this small and the image is four times as wide.
_THUMBNAIL_SIDES = range(64, 321)
_THUMBNAIL_RATIO = 4
_JPEG_2000 = (33003, 33004, 33005, 34712)
_CODED_HEADER_BYTES = 4096
_OVERVIEWS = "The TIFF's overviews or thumbnail are not part of the image, and are not written."


@dataclass(frozen=True)
class Stack:
    """The pages that make up the image, with tifffile's axis letters."""

    first: TiffPage
    shape: tuple[int, ...]
    axes: str
    decode: Callable[[], Array]
    warnings: list[str]
    pages: Sequence[Any]
    #: Where the samples begin, if they lie uncompressed in one piece.
    offset: int | None = None


def choose(tiff: TiffFile, max_samples: int) -> Stack:
    check_size(tiff.pages.first.shape, max_samples)
    every = tiff.series
    series = every[0]
    is_plain = series.kind in ("generic", "uniform") or (series.kind == "shaped" and len(every) > 1)
    stack = _of_pages(tiff) if is_plain else _of_series(tiff, series)
    check_size(stack.first.chunks, max_samples)
    if stack.first.dtype is None or stack.first.dtype.kind not in "biufc":
        raise UnsupportedFormatError(f"The TIFF holds samples of type {stack.first.dtype}. Export numbers.")
    pages = math.prod(stack.shape) // max(stack.first.size, 1)
    if is_plain and (tiff.imagej_metadata or {}).get("images", 1) > pages == 1:
        raise EOFError  # ImageJ promises more images than the file has room for.
    return stack


def _check_present(tiff: TiffFile, pages: Sequence[Any]) -> None:
    for page in pages:
        if page is None:
            raise InvalidInputError(
                "The TIFF lacks some of the planes that it declares: it is cut off, or one of a set of "
                "files. Export the whole series as one file."
            )
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends, default=math.inf) > tiff.filehandle.size:
            raise EOFError
        _check_coded_sizes(tiff, page)


def _check_coded_sizes(tiff: TiffFile, page: Any) -> None:
    """These codecs allocate what each strip or tile says of itself, whatever the page says."""
    key = page.keyframe
    if key.compression != COMPRESSION.JPEG and key.compression not in _JPEG_2000:
        return
    for offset, count in zip(page.dataoffsets, page.databytecounts, strict=False):
        tiff.filehandle.seek(offset)
        head = tiff.filehandle.read(min(count, _CODED_HEADER_BYTES))
        with suppress(EOFError, struct.error):  # An empty tile, or a header that is elsewhere.
            size = Size.parse(head) if key.compression in _JPEG_2000 and head else Segments.parse(head)
            if size.height * size.width > 2 * max(key.size, math.prod(key.chunks), 256):
                raise ValueError(f"a strip or tile declares {size.height} x {size.width} pixels")


def _of_series(tiff: TiffFile, series: TiffPageSeries) -> Stack:
    start = series.dataoffset
    if start is None:
        _check_present(tiff, list(series))
    elif start + series.nbytes > tiff.filehandle.size:
        raise EOFError
    warnings = [_OVERVIEWS] if series.is_pyramidal else []
    others = [other for other in tiff.series[1:] if not other.keyframe.subfiletype & 5]
    if others:
        sizes = ", ".join(describe_shape(other.shape) for other in others[:4])
        warnings.append(f"The TIFF holds {len(others)} more images ({sizes}). Only the first was read.")
    return Stack(series.keyframe, series.shape, series.axes, series.asarray, warnings, series, start)


def _of_pages(tiff: TiffFile) -> Stack:
    every = [page.aspage() for page in tiff.pages if not page.aspage().is_mask] or [tiff.pages.first]
    pages = [page for page in every if not page.is_reduced] or every[:1]
    widest = max(map(_longest_side, pages))
    pages = [page for page in pages if not _is_thumbnail(page, widest)]
    _check_alike(pages)
    _check_present(tiff, pages)
    first = pages[0]
    warnings = [_OVERVIEWS] if len(pages) < len(every) or first.subifds else []
    if len(pages) == 1:
        return Stack(first, first.shape, first.axes, lambda: _decoded(tiff, first), warnings, pages)
    if any(page.description not in ("", first.description) for page in pages) and not tiff.is_shaped:
        warnings.append("The TIFF's pages have descriptions of their own. Only the first page's is kept.")

    def decode() -> Array:
        samples = np.empty((len(pages), *first.shape), first.dtype)
        for index, page in enumerate(pages):
            samples[index] = _decoded(tiff, page)
        return samples

    return Stack(first, (len(pages), *first.shape), "I" + first.axes, decode, warnings, pages)


def _decoded(tiff: TiffFile, page: TiffPage) -> Array:
    if page.photometric != PHOTOMETRIC.YCBCR or (page.compression == COMPRESSION.JPEG and page.axes == "YXS"):
        return page.asarray()
    # tifffile leaves these in YCbCr; libtiff converts them.
    tiff.filehandle.seek(0)
    rgb = imagecodecs.tiff_decode(tiff.filehandle.read(), page.index, asrgb=True)[..., :3]
    return rgb if page.axes == "YXS" else np.moveaxis(rgb, -1, 0)


def _longest_side(page: TiffPage) -> int:
    return max(page.imagelength, page.imagewidth)


def _is_thumbnail(page: TiffPage, widest: int) -> bool:
    return _longest_side(page) in _THUMBNAIL_SIDES and _longest_side(page) * _THUMBNAIL_RATIO <= widest


def _check_alike(pages: list[TiffPage]) -> None:
    aspects: dict[str, Callable[[TiffPage], str]] = {
        "sizes": lambda page: f"{page.imagelength} x {page.imagewidth}",
        "colour types": lambda page: (
            f"{getattr(page.photometric, 'name', 'unknown').lower()} {page.axes} with "
            f"{page.samplesperpixel} x {page.bitspersample} bits ({page.dtype})"
        ),
    }
    for what, describe in aspects.items():
        for number, page in enumerate(pages, 1):
            if describe(page) != describe(pages[0]):
                raise InvalidInputError(
                    f"The TIFF's pages have different {what}: page 1 is {describe(pages[0])} and page "
                    f"{number} is {describe(page)}. They cannot be one stack: save them as separate files."
                )


def mask_page(tiff: TiffFile, stack: Stack) -> TiffPage | None:
    """GDAL's mask, which is not 0 where the samples are valid."""
    if set(stack.axes) <= set("YXS"):
        for page in (page.aspage() for page in tiff.pages):
            if page.is_mask and page.shape == (stack.first.imagelength, stack.first.imagewidth):
                return page
    return None
