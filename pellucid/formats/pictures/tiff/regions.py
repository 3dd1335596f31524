"""Reading a region of a TIFF, decoding only the strips or tiles that it touches."""

from collections.abc import Sequence

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile

from pellucid.formats.contents import Array, File
from pellucid.formats.lazy import Read, Region, read_raw, sides
from pellucid.formats.pictures.tiff.samples import decoded_area
from pellucid.formats.pictures.tiff.stack import Stack
from pellucid.formats.streams import lent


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
            found = read_raw(lent(file), stack.offset, stored, dtype, wanted)
        else:
            found, within = np.empty(sides(wanted), page.dtype), iter(wanted[len(leading) :])
            area = tuple(next(within) if length > 1 else slice(0, 1) for length in page.shaped)
            for place in np.ndindex(*found.shape[: len(leading)]):
                at = [part.start + step for part, step in zip(wanted, place, strict=False)]
                one = stack.pages[int(np.ravel_multi_index(at, leading)) if leading else 0]
                found[place] = decoded_area(one, area).reshape(found.shape[len(leading) :])
        return found.transpose(np.argsort(np.argsort(kept))).reshape(sides(region))

    return read if stored else None


def _long(shape: Sequence[int]) -> list[int]:
    return [length for length in shape if length > 1]
