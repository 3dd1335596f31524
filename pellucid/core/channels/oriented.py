"""Orientation adaptive channel smoothing (Felsberg 2012, algorithm 2.4).

Line 13 would normalise each grey channel's orientations by themselves, which erases how much of that grey
there is. So all are normalised together.
"""

import math
from collections.abc import Sequence

import numpy as np

from pellucid.core.channels.averaging import Window, decode_tiles, in_groups, with_margins
from pellucid.core.channels.coding import Code
from pellucid.core.filters.taps import Taps, correlate
from pellucid.core.runtime.tiling import Tile
from pellucid.core.signal import Floats
from pellucid.core.tensor.angles import double_angle, half_angle
from pellucid.core.tensor.orientation import orientation_tensor
from pellucid.core.tensor.quadrature import Lognormal

_ORIENTATIONS = Code(math.pi / 8, cycle=8, alpha=0)
# Ridges from about 4 to 20 samples apart answer to these filters.
_RADIAL = Lognormal(math.pi / 4, 2.5)
# The width, in samples, over which the orientation channels are averaged.
_ORIENTATION_WIDTH = 3.0
# A kernel's width across the ridge is this share of that along it, but enough to cover the grid's gaps,
# and never so much as to flatten close ridges.
_ASPECT = 1 / 5
_WIDTHS_ACROSS = (0.5, 0.8)
_REACH = 2.75


def find_orientation(values: Floats, spacing: Sequence[float], period: float = 0.0) -> Floats:
    """The angle of the normal and the oriented amplitude, as (2, Y, X), of values that may be periodic."""
    turns = values * np.float32(2 * np.pi / period) if period else None
    parts = values[None] if turns is None else np.stack([np.cos(turns), np.sin(turns)])
    cosine, sine = double_angle(orientation_tensor(parts, spacing, _RADIAL))
    return np.stack([half_angle(cosine, sine), np.hypot(cosine, sine)])


def smooth_oriented(
    values: Floats, weights: Floats, code: Code, orientation: Floats, width: float, spacing: Sequence[float]
) -> Floats:
    """The values and their strengths, as (2, Y, X), smoothed by `width` along the orientation."""
    masks = [
        _ridge_mask(index * _ORIENTATIONS.spacing, width, spacing) for index in range(_ORIENTATIONS.cycle)
    ]
    window = Window([_ORIENTATION_WIDTH / step for step in spacing], values.shape)
    near = [length // 2 for length in masks[0].shape]
    reach = [own + more for own, more in zip(near, window.reach, strict=True)]
    inner = tuple(slice(more, -more or None) for more in window.reach)

    def work(tile: Tile) -> Floats:
        part, trust, angles, amplitudes = (
            with_margins(array, tile, reach) for array in (values, weights, *orientation)
        )
        directions = _direction_channels(angles, amplitudes * trust, window)
        part, trust = np.ascontiguousarray(part[inner]), np.ascontiguousarray(trust[inner])

        def averaged(channels: range) -> Floats:
            return in_groups(
                channels, part.size, lambda group: _follow(code.encode(part, trust, group), directions, masks)
            )

        return code.decode(values[tile.outer], _follow(trust[None], directions, masks)[0], averaged)

    return decode_tiles(work, values.shape, reach)


def _direction_channels(angles: Floats, amplitudes: Floats, window: Window) -> Floats:
    """Line 6. Where there is no orientation to be seen, all count alike."""
    channels = window.average(_ORIENTATIONS.encode(angles, amplitudes, range(_ORIENTATIONS.cycle)))
    channels += np.float32(1e-6)
    return np.asarray(channels / channels.sum(axis=0))


def _follow(greys: Floats, directions: Floats, masks: Sequence[Taps]) -> Floats:
    """Lines 8 to 16: each grey channel's strength at its best orientation."""
    matrix = np.stack(
        [correlate(greys * share, [mask]) for share, mask in zip(directions, masks, strict=True)]
    )
    unscaled = np.ones(matrix.shape[1:], np.float32)
    return np.asarray(
        _ORIENTATIONS.decode(unscaled, unscaled, lambda run: matrix.take(run, 0, mode="wrap"))[1]
    )


def _ridge_mask(normal: float, width: float, spacing: Sequence[float]) -> Taps:
    across = min(float(np.clip(_ASPECT * width, *_WIDTHS_ACROSS)), width)
    y, x = np.ix_(*(np.arange(-(far := int(_REACH * width / step)), far + 1) * step for step in spacing))
    cosine, sine = math.cos(normal), math.sin(normal)
    squares = ((x * cosine + y * sine) / across) ** 2 + ((y * cosine - x * sine) / width) ** 2
    mask = np.exp(-0.5 * np.minimum(squares, 2 * _REACH**2)) * (squares <= _REACH**2)
    return Taps.of(mask / mask.sum())
