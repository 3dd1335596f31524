"""A raw frame with what a developer needs to know of it, as DNG's tags."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Directory, Entry
from pellucid.formats.contents import Array, Inventory, present
from pellucid.formats.pictures.apple_notes import MAKER_NOTE
from pellucid.formats.pictures.tiff import tags
from pellucid.formats.raw.codes import ACTIVE_AREA, PATTERN, PATTERN_SIZE
from pellucid.formats.raw.sensor import sensor_of
from pellucid.image import Image

FILTERS, D65 = "RGBCMYW", 21
XYZ_TO_SRGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
_SIGNED_RATIONAL, _DENOMINATOR = 10, 100_000


def shorts(*numbers: int) -> Entry:
    return Entry(ifd.SHORT, np.array(numbers, "<u2").tobytes())


def ratios(numbers: Iterable[float], *, signed: bool = False) -> Entry:
    pairs = [(round(number * _DENOMINATOR), _DENOMINATOR) for number in numbers]
    return Entry(_SIGNED_RATIONAL if signed else ifd.RATIONAL, np.array(pairs, "<i4").tobytes())


def raw_image(samples: Array, own: dict[int, Any], described: Directory) -> Image:
    """It stays as the sensor has it, since a turn would change the pattern. `described` has EXIF and XMP."""
    described = dict(described)
    # The maker's notes hold offsets into the maker's file.
    if isinstance(exif := described.get(ifd.EXIF_POINTER), dict):
        described[ifd.EXIF_POINTER] = {code: entry for code, entry in exif.items() if code != MAKER_NOTE}
    found = tags.read_metadata(described, describes_layout=False)
    hints = present(mosaic=_pattern(own) if samples.ndim == 2 else None, sensor=sensor_of(own, samples.shape))
    kept = {key: found.get(key) for key in ("exif", "xmp", "history")}
    metadata = present(dng=own, **kept, hints=hints, suffix=".dng")
    return Image(samples, "YXC"[: samples.ndim], metadata=metadata)


def inventory_of(described: Directory) -> Inventory:
    exif = described.get(ifd.EXIF_POINTER)
    return {"the maker's notes": ""} if isinstance(exif, dict) and MAKER_NOTE in exif else {}


def _pattern(own: dict[int, Any]) -> str | None:
    """The filters of the least square that repeats from the first sample on."""
    if PATTERN not in own:
        return None
    rows, columns = map(int, own[PATTERN_SIZE].numbers) if PATTERN_SIZE in own else (2, 2)
    side, start = math.lcm(rows, columns), own[ACTIVE_AREA].numbers[:2] if ACTIVE_AREA in own else (0, 0)
    if side > 16:
        raise ValueError(f"its filters repeat every {side} samples")
    square = np.tile(np.reshape(own[PATTERN].numbers, (rows, columns)), (side // rows, side // columns))
    return "".join(FILTERS[index] for index in np.roll(square, [*map(int, start)], (0, 1)).ravel())
