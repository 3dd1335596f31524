"""Questions about an image's samples that several formats ask."""

from typing import Literal

import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.lazy import LazyImage
from pellucid.image import Image


def arranged(data: Array, axes: str | None, wanted: str) -> Array:
    """View `data` with the axes `wanted`. Absent ones get length 1; unwanted ones must have it."""
    letters = str(axes)
    kept = [letter for letter in letters if letter in wanted]
    data = data[tuple(slice(None) if letter in wanted else 0 for letter in letters)]
    data = data.transpose([kept.index(letter) for letter in wanted if letter in kept])
    return data[tuple(slice(None) if letter in kept else None for letter in wanted)]


def as_frames(image: Image) -> Array:
    """The samples as (frames, Y, X, channels)."""
    data = arranged(image.data, image.axes, "TZYXC")
    return data.reshape(-1, *data.shape[2:])


def frame_of(lazy: LazyImage, number: int) -> Array:
    """One of those, from an image that is read by regions."""
    axes = str(lazy.image.axes)
    places = dict(zip("TZ", divmod(number, length_of(lazy.image, "Z")), strict=True))
    region = tuple(
        slice(places[letter], places[letter] + 1) if letter in places else slice(0, length)
        for letter, length in zip(axes, lazy.shape, strict=True)
    )
    return arranged(lazy.read(region), axes, "YXC")


def plain(data: Array) -> Array:
    """In native byte order and C order, with the regular strides that encoders ask even of a lone axis."""
    return np.ascontiguousarray(data, data.dtype.newbyteorder("=")).ravel().reshape(data.shape)


def length_of(image: Image, letter: str) -> int:
    axes = str(image.axes)
    return int(image.data.shape[axes.index(letter)]) if letter in axes else 1


def steps_of(image: Image, unit: str | None = None) -> dict[str, float]:
    """Those that are known along the image's own axes: T in seconds, and lengths in `unit` or else X's."""
    return image.geometry.steps(str(image.axes), unit)


def is_moved(image: Image) -> bool:
    """For a writer: whether the headers that the image was read with no longer say where it lies."""
    return "moved" in image.metadata


def colour_of(image: Image) -> str:
    """What the channels other than alpha are: grey, rgb, cmyk, lab, or bands with no such meaning."""
    count = length_of(image, "C") - bool(image.alpha)
    stated = str(image.metadata.get("colour"))
    if count == 1:
        return "grey"
    if {"rgb": 3, "lab": 3, "cmyk": 4, "bands": count}.get(stated) == count:
        return stated
    return "rgb" if count == 3 else "bands"


def rises(image: Image) -> bool:
    """Whether Y runs towards the head or the face, or up the sky: what is shown at the top by convention."""
    if image.geometry.space != "patient":
        return bool(image.metadata.keys() & {"fits", "nifti"})
    direction = image.geometry.direction("Y")
    nearest = int(np.abs(direction).argmax())
    return nearest > 0 and bool(direction[nearest] > 0)


def picture_alpha(channels: int) -> Literal["straight"] | None:
    """In a picture, a second or a fourth channel is opacity."""
    return "straight" if channels in (2, 4) else None


def range_of_depth(bits: int) -> tuple[int, int] | None:
    """The `Image.value_range` of unsigned integers, where their dtype does not tell it."""
    return None if bits in (1, 8, 16, 32, 64) else (0, 2**bits - 1)


def white_of(image: Image) -> float:
    """The value of full brightness, and of full opacity."""
    if image.data.dtype.kind in "bf":
        return 1
    return image.value_range[1] if image.value_range else int(np.iinfo(image.data.dtype).max)


def opaque_of(alpha: Array, image: Image) -> float:
    """GDAL writes 255 for opaque whatever the depth."""
    return 255 if "geotiff" in image.metadata and alpha.max() == 255 else white_of(image)


def depth_of(image: Image) -> int:
    """The bits that an unsigned sample takes."""
    return int(white_of(image)).bit_length()


def known_samples(data: Array, nodata: float | None) -> Array:
    known: Array = np.isfinite(data)
    if nodata is not None:
        with np.errstate(over="ignore"):
            known &= data != nodata
    return known


def extremes(data: Array, nodata: float | None) -> tuple[float, float]:
    """The least and the greatest sample that is not missing."""
    if data.size and nodata is None:
        low, high = float(data.min()), float(data.max())
        if np.isfinite([low, high]).all():
            return low, high
    values = data[known_samples(data, nodata)]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)


def quantised(data: Array, window: tuple[float, float], bits: int, nodata: float | None = None) -> Array:
    """Map `window` onto all values of this many bits. Missing samples become 0."""
    low, high = window
    top = 2**bits - 1
    exact = np.float32 if data.dtype.kind != "f" and data.dtype.itemsize <= 2 else np.float64
    with np.errstate(all="ignore"):
        scaled = np.subtract(data, low, dtype=exact)
        scaled *= top / (high - low) if high > low else 0
    scaled[~known_samples(data, nodata)] = 0
    result: Array = np.rint(scaled.clip(0, top, out=scaled), out=scaled).astype("u1" if bits <= 8 else "u2")
    return result


def special_cicp(primaries: int, transfer: int) -> tuple[int, int] | None:
    """ITU-T H.273's codes for a colour space, unless it is sRGB or unspecified, which need no mention."""
    return None if primaries in (1, 2) and transfer in (2, 13) else (int(primaries), int(transfer))
