"""Reading a region of a TIFF, decoding only the strips or tiles that it touches."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile

from pellucid.formats.contents import Array, File
from pellucid.formats.lazy import Read, Region, read_raw, sides
from pellucid.formats.tiff.pages import Stack


def region_reader(
    file: File, tiff: TiffFile, stack: Stack, order: Sequence[int], shape: tuple[int, ...]
) -> Read | None:
    """For the image of this shape, whose axes are the stored ones in this order. None if it cannot be."""
    page = stack.first
    # Axes of length 1 come and go between the pages, the series and the image, so they are left out here.
    kept = [axis for axis in order if stack.shape[axis] > 1]
    stored, own = _long(stack.shape), _long(page.shaped)
    leading = stored[: len(stored) - len(own)]
    is_converted = page.photometric == PHOTOMETRIC.YCBCR and page.compression != COMPRESSION.JPEG
    is_plain = page.imagedepth == 1 and page.bitspersample != 1 and not is_converted
    if not is_plain or _long(shape) != [stack.shape[axis] for axis in kept] or leading + own != stored:
        return None
    dtype = np.dtype(page.dtype).newbyteorder(tiff.byteorder)

    def read(region: Region) -> Array:
        parts = [part for part, length in zip(region, shape, strict=True) if length > 1]
        wanted = tuple(parts[index] for index in np.argsort(kept))
        if stack.offset is not None:
            found = read_raw(file, stack.offset, stored, dtype, wanted)
        else:
            found, within = np.empty(sides(wanted), page.dtype), iter(wanted[len(leading) :])
            area = tuple(next(within) if length > 1 else slice(0, 1) for length in page.shaped)
            for place in np.ndindex(*found.shape[: len(leading)]):
                at = [part.start + step for part, step in zip(wanted, place, strict=False)]
                one = stack.pages[int(np.ravel_multi_index(at, leading)) if leading else 0]
                found[place] = _from_page(file, one, dtype, area).reshape(found.shape[len(leading) :])
        return found.transpose(np.argsort(np.argsort(kept))).reshape(sides(region))

    return read if stored else None


def _long(shape: Sequence[int]) -> list[int]:
    return [length for length in shape if length > 1]


def _from_page(file: File, page: Any, dtype: np.dtype[Any], area: Region) -> Array:
    """`area` is along tifffile's five axes: separate samples, depth, Y, X and a pixel's samples."""
    key = page.keyframe
    if key.is_final:
        return read_raw(file, page.dataoffsets[0], key.shaped, dtype, area)
    planes, _, rows, columns, samples = area
    height, width = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, key.imagewidth)
    counts = (key.shaped[0], -(-key.imagelength // height), -(-key.imagewidth // width))
    found = np.full(sides(area), key.nodata, key.dtype)
    for plane, row, column in itertools.product(
        range(planes.start, planes.stop),
        range(rows.start // height, -(-rows.stop // height)),
        range(columns.start // width, -(-columns.stop // width)),
    ):
        index = int(np.ravel_multi_index((plane, row, column), counts))
        if not page.databytecounts[index]:
            continue
        file.seek(page.dataoffsets[index])
        coded = file.read(page.databytecounts[index])
        segment = key.decode(coded, index, jpegtables=page.jpegtables, jpegheader=key.jpegheader)[0][0]
        top, left = row * height - rows.start, column * width - columns.start
        target = found[plane - planes.start, 0, max(top, 0) : top + height, max(left, 0) : left + width]
        target[...] = segment[max(-top, 0) :, max(-left, 0) :, samples][: len(target), : target.shape[1]]
    return found
