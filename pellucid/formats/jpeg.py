"""JPEG."""

import imagecodecs
import numpy as np

from pellucid.formats.contents import Contents, File, picture_layout, read_all
from pellucid.formats.samples import as_frames, picture_alpha
from pellucid.image import Image


def inspect(file: File, max_samples: int) -> Contents:
    data = np.atleast_3d(imagecodecs.jpeg_decode(read_all(file)))
    shape, axes = picture_layout(1, *data.shape)
    image = Image(data.reshape(shape), axes, alpha=picture_alpha(data.shape[-1]))
    return Contents(shape, data.dtype, axes, lambda: image)


def write(image: Image, file: File) -> list[str]:
    file.write(imagecodecs.jpeg_encode(np.ascontiguousarray(as_frames(image)[0])))
    return []
