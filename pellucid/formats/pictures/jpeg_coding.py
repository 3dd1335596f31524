"""Coding samples as JPEG: how finely, and with how much colour."""

import io
from dataclasses import dataclass

import imagecodecs
import numpy as np
from PIL.Image import frombytes

from pellucid.formats.contents import Array
from pellucid.formats.pictures.chroma import presharpened
from pellucid.formats.quality import BEST, Coder, coded, qualities
from pellucid.formats.samples import as_frames, colour_of, depth_of, plain, white_of
from pellucid.image import Image

# For what is no result. Without chroma subsampling this adds about one grey level of error.
_QUALITY = 98
# The mean luminance step at that quality. An input that was finer gets the finest.
_MEAN_STEP = 2.3
# By the rows and columns that share a chroma sample.
_SAMPLINGS = {(1, 1): "444", (2, 2): "420", (1, 2): "422", (2, 1): "440"}
_FULL = (1, 1)
# The input's own steps are tried whole, and divided until they are no larger than each of these.
_LARGEST_STEPS = (255, 16, 8, 5, 4, 3, 2)


@dataclass(frozen=True, eq=False)
class _Setting:
    steps: tuple[int, int] = _FULL
    #: With neither of these it is lossless.
    quality: int | None = None
    tables: list[list[int]] | None = None


def encode_jpeg(image: Image) -> bytes:
    """Without metadata. A result gets the smallest file that keeps what was gained."""
    metadata, encode = image.metadata, _Encoder(image)
    coding = metadata.get("hints", {}).get("jpeg", {})
    luma, *chroma = coding.get("subsampling", [_FULL])
    steps = luma if chroma == [_FULL] * 2 and luma in _SAMPLINGS and colour_of(image) == "rgb" else _FULL
    if quality := metadata.get("quality"):
        return encode(as_frames(image), _Setting(steps if quality < BEST else _FULL, quality))
    if metadata.get("format") == "jpeg" and not metadata.get("lossy"):
        return encode(as_frames(image), _Setting())
    ladders = [[_Setting(own, quality) for quality in qualities()] for own in dict.fromkeys([_FULL, steps])]
    if coding and depth_of(image) == 8 and colour_of(image) != "cmyk" and _SAMPLINGS[steps] != "440":
        ladders.append([_Setting(steps, tables=_divided(coding["tables"], most)) for most in _LARGEST_STEPS])

    def decode(data: bytes) -> Array:
        samples: Array = imagecodecs.jpeg8_decode(data)
        return white_of(image) - samples if colour_of(image) == "cmyk" else samples

    is_finer = coding and coding["tables"][0].mean() < _MEAN_STEP
    coder = Coder(encode, decode, ladders, weighs_ladders=True)
    return coded(image, coder, _Setting(_FULL, BEST if is_finer else _QUALITY))


def _divided(tables: list[Array], largest: int) -> list[list[int]]:
    """Divisors of the input's steps give a block that has not changed its old values."""
    divisors = np.arange(1, largest + 1)
    steps = (table.reshape(-1, 1).clip(1) for table in tables)
    return [np.where(own % divisors, 1, divisors).max(axis=1).tolist() for own in steps]


class _Encoder:
    """It converts the same frames only once, however many settings are tried on them."""

    def __init__(self, image: Image) -> None:
        self._space = {"grey": "GRAYSCALE", "cmyk": "CMYK"}.get(colour_of(image), "RGB")
        self._bits = depth_of(image)
        self._halved: tuple[Array, Array] | None = None

    def __call__(self, frames: Array, setting: _Setting) -> bytes:
        space, samples = self._space, 2**self._bits - 1 - frames[0] if self._space == "CMYK" else frames[0]
        if setting.steps != _FULL and self._bits == 8:
            if self._halved is None or self._halved[0] is not frames:
                self._halved = frames, presharpened(samples, setting.steps)
            space, samples = "YCBCR", self._halved[1]
        if setting.tables:
            return _with_tables(samples, space, setting.tables, _SAMPLINGS[setting.steps])
        encoded = imagecodecs.jpeg8_encode(
            plain(samples),
            setting.quality or BEST,
            colorspace=space,
            outcolorspace="YCBCR" if space == "RGB" and setting.quality else space,
            subsampling=_SAMPLINGS[setting.steps],
            optimize=True,
            lossless=setting.quality is None,
            bitspersample=self._bits,
        )
        return bytes(encoded)


def _with_tables(samples: Array, space: str, tables: list[list[int]], sampling: str) -> bytes:
    """Only Pillow takes tables."""
    (height, width, channels), file = samples.shape, io.BytesIO()
    mode = {"GRAYSCALE": "L", "YCBCR": "YCbCr"}.get(space, space)
    options = {"subsampling": ":".join(sampling)} if channels > 1 else {}
    picture = frombytes(mode, (width, height), plain(samples).data)
    picture.save(file, "JPEG", qtables=tables[:channels], optimize=True, **options)
    return file.getvalue()
