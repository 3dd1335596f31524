"""From a DNG's tags to what developing needs of them."""

from typing import Any

import numpy as np

from pellucid.core.sensor import Sensor
from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Entry
from pellucid.formats.contents import Array
from pellucid.formats.raw import codes
from pellucid.grid_change import TURNS

# The order of the colours, the matrices and their illuminants, and the white balance.
_OF_COLOUR = (codes.PLANE_COLOURS, *range(50721, 50730), 50778, 50779, 50964, 50965)
_MOST_ASPECT = 4


def values_of(entry: Entry) -> Array:
    numbers = np.array(entry.numbers, float)
    return numbers[::2] / np.maximum(numbers[1::2], 1) if entry.type in ifd.RATIONALS else numbers


def sensor_of(tags: dict[int, Any], shape: tuple[int, ...]) -> Sensor:
    """A tag that is absent, or of the wrong length, counts with DNG's default."""

    def stated(code: int, *default: float) -> Array:
        found = np.nan_to_num(values_of(tags[code])) if code in tags else np.zeros(0)
        return found if len(found) and len(default) in (1, len(found)) else np.array(default, float)

    period = np.clip(stated(codes.BLACK_SIZE, 1, 1), 1, 16).astype(int)
    black = np.resize(stated(codes.BLACK, 0), (*period, *(shape[2:] or [1])))
    black += stated(codes.BLACK_BY_COLUMN, 0).mean() + stated(codes.BLACK_BY_ROW, 0).mean()
    top, left, bottom, right = map(int, stated(codes.ACTIVE_AREA, 0, 0, *shape[:2]))
    is_inside = 0 <= top < bottom <= shape[0] and 0 <= left < right <= shape[1]
    width, height = stated(codes.SCALE, 1, 1).clip(1e-3)
    orientation = int(stated(codes.ORIENTATION, 1)[0])
    return Sensor(
        white=float(stated(codes.WHITE, 0).min()) or None,
        black=black,
        table=stated(codes.TABLE, 0) if codes.TABLE in tags else None,
        active_from=(top, left) if is_inside else (0, 0),
        active_to=(bottom, right) if is_inside else None,
        aspect=float(np.clip(width / height, 1 / _MOST_ASPECT, _MOST_ASPECT)),
        orientation=orientation if orientation in TURNS else 1,
        neutral=tuple(stated(codes.NEUTRAL, 1, 1, 1).clip(1e-3).tolist()),
        colour_tags=tuple(
            (code, tags[code].type, tags[code].length, tuple(tags[code].numbers))
            for code in _OF_COLOUR
            if code in tags
        ),
    )
