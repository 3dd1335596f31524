"""TIFF."""

import tifffile

from pellucid.formats.contents import Contents, File
from pellucid.image import Image


def inspect(file: File, max_samples: int) -> Contents:
    series = tifffile.TiffFile(file, name="upload").series[0]
    return Contents(series.shape, series.dtype, None, lambda: Image(series.asarray()))


def write(image: Image, file: File) -> list[str]:
    tifffile.imwrite(file, image.data)
    return []
