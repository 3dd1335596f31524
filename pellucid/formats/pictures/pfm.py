"""PFM: grey or colour float32, bottom row first."""

import math
import re

import numpy as np

from pellucid.formats.contents import (
    Contents,
    File,
    Reading,
    check_length,
    check_size,
    picture_layout,
    read_exactly,
)
from pellucid.formats.pictures.traits import picture
from pellucid.formats.samples import as_frames
from pellucid.image import Image

_HEADER = re.compile(rb"P([Ff])\s+(\d+)\s+(\d+)\s+(\S+)\s")


def inspect(file: File, reading: Reading) -> Contents:
    header = _HEADER.match(file.read(256))
    if header is None:
        raise EOFError
    sizes = (1, int(header[3]), int(header[2]), 3 if header[1] == b"F" else 1)
    scale = float(header[4])  # Its sign is the byte order.
    shape, axes = picture_layout(*sizes)
    check_size(shape, reading.max_samples)
    check_length(file, header.end() + 4 * math.prod(shape), "PFM")

    def load() -> Image:
        file.seek(header.end())
        samples = np.frombuffer(read_exactly(file, 4 * math.prod(shape)), "<f4" if scale < 0 else ">f4")
        return picture(samples.reshape(sizes)[:, ::-1], pfm_scale=abs(scale))

    return Contents(shape, np.float32, axes, load)


def write(image: Image, file: File) -> list[str]:
    frame = as_frames(image)[0, ::-1]
    height, width, channels = frame.shape
    with np.errstate(over="ignore"):
        samples = frame.astype("<f4")
    scale = image.metadata.get("pfm_scale", 1.0)
    file.write(f"P{'f' if channels == 1 else 'F'}\n{width} {height}\n{-scale}\n".encode())
    file.write(samples.tobytes())
    is_exact = np.array_equal(samples, frame, equal_nan=True)
    return [] if is_exact else [f"PFM cannot hold {frame.dtype} samples: they were rounded to float32."]
