"""What the picture formats share: orientation, resolution, timing and palettes."""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from pellucid.formats.bitstreams.ifd import EXIF_POINTER, Entry, Structure, exif_directory
from pellucid.formats.contents import Array, picture_layout, present
from pellucid.formats.samples import as_frames, length_of, picture_alpha, range_of_depth
from pellucid.geometry import Geometry
from pellucid.grid_change import TURNS as TURNS
from pellucid.grid_change import GridChange
from pellucid.image import Image

ORIENTATION = 274
_SIDE_TAGS = ((256, 257), (282, 283), (40962, 40963))
_DEFAULT_FRAME_MILLISECONDS = 100.0
# Up to so many milliseconds, viewers show a frame for the default time.
_MEANS_DEFAULT = {"gif": 10, "webp": 0, "png": 0}
_INCHES = {"inch": 1, "cm": 1 / 2.54}


class Resolution(NamedTuple):
    """Pixels per unit. With no unit, only the ratio counts."""

    y: float
    x: float
    unit: Literal["inch", "cm"] | None

    def per(self, unit: Literal["inch", "cm"]) -> "Resolution":
        if self.unit is None:
            return self
        factor = _INCHES[unit] / _INCHES[self.unit]
        return Resolution(self.y * factor, self.x * factor, unit)


def resolution(y: float, x: float, unit: Literal["inch", "cm"] | None) -> Resolution | None:
    """None where the figures say nothing."""
    return Resolution(float(y), float(x), unit) if min(y, x) > 0 and (unit or y != x) else None


def picture(frames: Array, *, bits: int = 8, orientation: int | None = None, **metadata: Any) -> Image:
    """An upright image from (frames, Y, X, channels). `orientation` is by default the one in EXIF."""
    shape, axes = picture_layout(*frames.shape)
    metadata = present(**metadata)
    if "exif" in metadata:
        metadata["exif"] = bytes(metadata["exif"]).removeprefix(b"Exif\0\0")
    if "T" not in axes:
        metadata.pop("durations", None)
    alpha = picture_alpha(frames.shape[-1] - (metadata.get("colour") == "cmyk"))
    image = Image(
        frames.reshape(shape),
        axes,
        metadata=metadata,
        alpha=alpha,
        value_range=range_of_depth(bits),
        geometry=_geometry(metadata),
    )
    return upright(image, orientation or orientation_in(metadata.get("exif")))


def _geometry(metadata: Mapping[str, Any]) -> Geometry:
    """Seconds between frames, and the pixel's shape. Its size in print is not that of the scene."""
    density = metadata.get("resolution") or Resolution(1, 1, None)
    finest = max(density.y, density.x)
    sides = {"Y": finest / density.y, "X": finest / density.x} if density.y != density.x else {}
    return Geometry.of(sides | {"T": float(np.mean(metadata.get("durations", 0))) / 1000})


def orientation_in(exif: bytes | None) -> int:
    entry = exif_directory((exif or b"").removeprefix(b"Exif\0\0")).get(ORIENTATION)
    value = entry.numbers[0] if isinstance(entry, Entry) and entry.length else 1
    return int(value) if value in TURNS else 1


def upright_sides(height: int, width: int, orientation: int) -> tuple[int, int]:
    return (width, height) if TURNS[orientation][0] else (height, width)


def turned(data: Array, axes: str, orientation: int) -> Array:
    transposes, flips_y, flips_x = TURNS[orientation]
    y, x = axes.index("Y"), axes.index("X")
    flipped = tuple(axis for axis, flips in ((y, flips_y), (x, flips_x)) if flips)
    return np.flip(data.swapaxes(y, x) if transposes else data, flipped)


def upright(image: Image, orientation: int) -> Image:
    """Turn the samples as a viewer would, and make the metadata say that no turn is left to do."""
    metadata, transposes = dict(image.metadata), TURNS[orientation][0]
    if orientation == 1 and orientation_in(metadata.get("exif")) == 1:
        return image
    if "exif" in metadata:
        metadata["exif"] = _upright_exif(metadata["exif"], transposes)
    if "xmp" in metadata:
        metadata["xmp"] = re.sub(rb"(tiff:Orientation(?:=[\"']|>))[2-8]", rb"\g<1>1", metadata["xmp"])
    if transposes and "resolution" in metadata:
        y, x, unit = metadata["resolution"]
        metadata["resolution"] = Resolution(x, y, unit)
    data = turned(image.data, str(image.axes), orientation)
    geometry = image.geometry.turned(orientation, length_of(image, "Y"), length_of(image, "X"))
    return replace(image, data=data, metadata=metadata, geometry=replace(geometry, change=GridChange()))


def _upright_exif(exif: bytes, transposes: bool) -> bytes:
    """Edited in place, because makers' notes hold offsets that must not move."""
    file = io.BytesIO(exif)
    with suppress(EOFError, ValueError):
        block = Structure.of(file)
        places = block.codes(block.first)
        if ORIENTATION in places:
            block.put(places[ORIENTATION] + 2, 3, 2)
            file.seek(places[ORIENTATION] + 8)
            file.write(block.packed(1, 2) + bytes(2))
        block.put(block.places(block.first).stop, 0, 4)  # The thumbnail would lie on its side.
        if EXIF_POINTER in places:
            places |= block.codes(block.number(places[EXIF_POINTER] + 8, 4))
        for pair in _SIDE_TAGS:
            if transposes and set(pair) <= set(places):
                for here, there in (pair, pair[::-1]):
                    file.seek(places[here] + 2)
                    file.write(exif[places[there] + 2 : places[there] + 12])
    return file.getvalue()


def durations_of(image: Image) -> list[float]:
    """How many milliseconds each frame is shown."""
    count = len(as_frames(image))
    stated = list(image.metadata.get("durations", ()))
    if len(stated) != count:
        return [_DEFAULT_FRAME_MILLISECONDS] * count
    source = image.metadata.get("format")
    if source not in _MEANS_DEFAULT or source == image.metadata.get("target"):
        return stated
    return [each if each > _MEANS_DEFAULT[source] else _DEFAULT_FRAME_MILLISECONDS for each in stated]


def whole_ticks(durations: list[float], tick: float) -> list[int]:
    """Durations in whole ticks of so many milliseconds, rounded so that the error does not add up."""
    return list(np.diff(np.rint(np.cumsum([0, *durations]) / tick)).astype(int).tolist())


def short_ratio(value: float) -> tuple[int, int]:
    """The nearest ratio of two 16-bit numbers."""
    value = min(value, 65535)
    return Fraction(value).limit_denominator(int(65535 / max(value, 1))).as_integer_ratio()


def is_grey(palette: Array) -> bool:
    return bool((palette[..., :3] == palette[..., :1]).all())


def as_colour(samples: Array) -> Array:
    """RGB or RGBA, from those or from grey with or without alpha."""
    return samples if samples.shape[-1] > 2 else samples[..., [0, 0, 0, 1][: samples.shape[-1] + 2]]


def indexed(samples: Array, most: int = 256) -> tuple[Array, Array] | None:
    """The indices and the palette of 8-bit samples with channels last, if they have few enough colours."""
    codes = np.zeros(samples.shape[:-1], np.uint32)
    for channel in range(samples.shape[-1]):
        codes = codes << 8 | samples[..., channel]
    if len(np.unique(codes.ravel()[:: max(1, codes.size >> 12)])) > most:
        return None
    colours = np.unique(codes)
    if len(colours) > most:
        return None
    palette = colours.astype(">u4").view(np.uint8).reshape(-1, 4)[:, 4 - samples.shape[-1] :]
    return np.searchsorted(colours, codes).astype(np.uint8), palette


def packed_rows(values: Array, bits: int) -> Array:
    """Rows of samples of 1, 2, 4 or 8 bits as whole bytes, first sample highest."""
    if bits == 8:
        return values
    spread = np.unpackbits(values.astype(np.uint8)[..., None], axis=-1)[..., 8 - bits :]
    return np.packbits(spread.reshape(*values.shape[:-1], -1), axis=-1)


def outgrown_palette(title: str) -> str:
    return f"The result has more colours than a palette holds, so the {title} is in true colour."


def indices_in(palette: Array, samples: Array) -> Array | None:
    """Where the colours of samples with channels last are in a palette, if it has them all."""
    weights = np.uint64(1) << np.arange(0, 16 * palette.shape[-1], 16, dtype=np.uint64)
    known, wanted = palette.astype(np.uint64) @ weights, samples.astype(np.uint64) @ weights
    order = np.argsort(known, kind="stable")
    found = order[np.searchsorted(known, wanted, sorter=order).clip(0, len(order) - 1)]
    return found if (known[found] == wanted).all() else None
