"""Telling outliers from noise, so that they do not spoil the measures that set the smoothing.

The smoothing itself needs none of this: an outlier only makes a weak mode of its own.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pellucid.core.channels.coding import wrap
from pellucid.core.filters.gaussian import smooth
from pellucid.core.noise import SIGMA_PER_MEDIAN
from pellucid.core.signal import Floats

# An outlier is this many deviations from its neighbours' median, and this far in working units.
_DEVIATIONS = 3.5
_LEAST_DISTANCE = 0.1
# Outliers are present if lone ones make this share of the quiet samples, and number this many. Gaussian
# noise makes a tenth of that.
_LEAST_SHARE, _FEWEST = 0.005, 8
_FEWEST_NEIGHBOURS = 4
_SURVEYED_SAMPLES = 2000
# An average this wide, in samples, has none of the high frequencies in which noise is measured.
_TREND_WIDTH = 1.5


def has_outliers(values: Floats, certainty: Floats) -> bool:
    """Whether the quieter half has lone samples far from all their neighbours. A thin line has none."""
    stride = max(round((values.size / _SURVEYED_SAMPLES) ** 0.5), 1)
    others, offsets, spreads = _neighbourhoods(values, certainty, 1, stride)
    if not (usable := np.isfinite(offsets)).any():
        return False
    quiet = usable & (spreads <= np.median(spreads[usable]))
    distances = np.abs(offsets[quiet])
    limit = max(_DEVIATIONS * SIGMA_PER_MEDIAN * float(np.median(distances)), _LEAST_DISTANCE)
    lone = (distances > limit) & ~(np.abs(others[quiet]) < limit / 2).any(axis=-1)
    return bool(lone.sum() >= max(_LEAST_SHARE * len(lone), _FEWEST))


def without_outliers(values: Floats, certainty: Floats) -> Floats:
    """With each outlier replaced by the median of the samples within two of it."""
    _, offsets, spreads = _neighbourhoods(values, certainty, 2, 1)
    limits = np.maximum(np.float32(_DEVIATIONS * SIGMA_PER_MEDIAN) * spreads, np.float32(_LEAST_DISTANCE))
    return np.where(np.abs(offsets) > limits, values + offsets, values)


def without_trend(values: Floats, certainty: Floats, period: float) -> Floats:
    """Periodic values as distances from their local mean, which keep the noise and have no wrap."""
    angles = values * np.float32(2 * np.pi / period)
    vectors = np.stack([np.sin(angles), np.cos(angles)]) * certainty
    smooth(vectors, _TREND_WIDTH, (1.0, 1.0))
    return wrap(values - np.arctan2(*vectors) * np.float32(period / (2 * np.pi)), period)


def _neighbourhoods(
    values: Floats, certainty: Floats, reach: int, stride: int
) -> tuple[Floats, Floats, Floats]:
    """Within each slice: the neighbours less the sample, their median, and their median distance from that.

    NaN stands for what is not known.
    """
    side, margins = 2 * reach + 1, [(0, 0)] * (values.ndim - 2) + [(reach, reach)] * 2
    padded = np.pad(np.where(certainty > 0, values, np.float32(np.nan)), margins, constant_values=np.nan)
    windows = sliding_window_view(padded, (side, side), axis=(-2, -1))[..., ::stride, ::stride, :, :]
    windows, middle = windows.reshape(*windows.shape[:-2], -1), side * side // 2
    others = np.delete(windows, middle, axis=-1) - windows[..., middle, None]
    offsets = _median(others)
    return others, offsets, _median(np.abs(others - offsets[..., None]))


def _median(rows: Floats) -> Floats:
    counts = np.count_nonzero(~np.isnan(rows), axis=-1, keepdims=True)
    middle = np.take_along_axis(np.sort(rows), np.concatenate([counts - 1, counts], axis=-1) // 2, axis=-1)
    return np.where(
        counts[..., 0] >= _FEWEST_NEIGHBOURS, (middle[..., 0] + middle[..., 1]) / 2, np.float32(np.nan)
    )
