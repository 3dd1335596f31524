"""A raw frame in rough colour, for previews."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from pellucid.core.context import Pair
from pellucid.core.sensor import Sensor
from pellucid.core.srgb import encoded
from pellucid.formats.contents import Array


def colour_period(hints: Mapping[str, Any]) -> int:
    """After how many samples the filters repeat. 1 if there are none, or others than red, green and blue."""
    pattern = hints.get("mosaic", "")
    return math.isqrt(len(pattern)) if set(pattern) == set("RGB") else 1


def in_colour(
    frame: Array, hints: Mapping[str, Any], origin: Pair, window: tuple[float, float], max_size: int
) -> Array:
    """Bytes of red, green and blue, each a mean of the nearest samples of its colour."""
    period, sensor = colour_period(hints), hints.get("sensor", Sensor())
    filters = np.roll(np.reshape([*hints["mosaic"]], (period, period)), np.negative(origin), (0, 1))
    light = sensor.light(np.nan_to_num(frame.astype(np.float32))[None], origin, window[1])[0]
    ends = sensor.light(np.array([[window]], np.float32), origin, window[1])[0, 0]
    rows, columns = (-(-side // period) for side in frame.shape)
    padded = np.pad(light, [(0, -side % period) for side in frame.shape], "edge")
    cells = padded.reshape(rows, period, columns, period).swapaxes(1, 2)
    colours = np.stack([cells[..., filters == name].mean(axis=-1) for name in "RGB"], -1)
    # The window's ends are green's, which has the least gain.
    colours *= np.divide(sensor.neutral[1], sensor.neutral[:3], dtype=np.float32)
    levels = np.rint(255 * encoded(colours / np.float32(max(ends[1], 1e-9))).clip(0, 1)).astype(np.uint8)
    if max(rows, columns) >= max_size:
        return np.asarray(levels)
    shown = scipy.ndimage.zoom(levels, (period, period, 1), order=1, mode="nearest", grid_mode=True)
    return np.asarray(shown[: frame.shape[0], : frame.shape[1]])
