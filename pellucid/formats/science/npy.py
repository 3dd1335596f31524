"""NumPy's .npy. Nothing is ever unpickled."""

import math

import numpy as np
from numpy.lib import format as npy_format

from pellucid.axes import guess_axes
from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import Array, Contents, File, Reading, check_length, check_size, read_exactly
from pellucid.formats.lazy import LazyImage, Region, as_bytes, blank, read_raw
from pellucid.image import Image


def inspect(file: File, reading: Reading) -> Contents:
    is_first_version = npy_format.read_magic(file) == (1, 0)
    start = file.tell()
    read_exactly(file, int.from_bytes(read_exactly(file, 2 if is_first_version else 4), "little"))
    file.seek(start)
    read_header = npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
    shape, is_transposed, dtype = read_header(file)
    offset = file.tell()
    if dtype.kind not in "biufc":
        what = "pickled objects, which are never loaded" if dtype.hasobject else f"dtype {str(dtype)[:80]}"
        raise UnsupportedFormatError(f"The .npy file holds {what}. Save an array of numbers.")
    guess_axes(shape)
    check_size(shape, reading.max_samples)
    check_length(file, offset + math.prod(shape) * dtype.itemsize, "NumPy")

    def load() -> Image:
        file.seek(0)
        return Image(npy_format.read_array(file, allow_pickle=False))

    def read(region: Region) -> Array:
        if is_transposed:
            return read_raw(file, offset, shape[::-1], dtype, region[::-1]).T
        return read_raw(file, offset, shape, dtype, region)

    return Contents(shape, dtype, None, load, lambda: LazyImage(Image(blank(shape, dtype)), read))


def write(image: Image, file: File) -> list[str]:
    np.save(file, image.data.reshape(image.metadata.get("shape", image.data.shape)), allow_pickle=False)
    return []


def write_lazily(lazy: LazyImage, file: File) -> list[str]:
    header = {"descr": lazy.image.data.dtype.str, "fortran_order": False, "shape": lazy.shape}
    npy_format.write_array_header_1_0(file, header)
    for band in lazy.bands(str(lazy.image.axes)):
        file.write(as_bytes(band))
    return []
