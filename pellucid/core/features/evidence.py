"""What a measurement rests on: known samples, distance from the border, and signal over noise."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from pellucid.core.filters.gaussian import smooth
from pellucid.core.gaps.filling import fill_gaps, trust
from pellucid.core.signal import Floats, Signal

#: In working units. Weaker structure does not count even where there is no noise: about one 8-bit level.
FAINTEST = 1 / 256
# What a sample on the very border weighs, beside one inside.
_BORDER_WEIGHT = 0.02
# A sample with this share of the typical certainty is kept as it is: twice the noise beats a guess.
_SOUND_SHARE = 0.25


def bridged(signal: Signal) -> Signal:
    """The signal with its gaps filled and its certainty kept, for filters that know no gaps."""
    if signal.certainty is None or trust(signal.certainty, _SOUND_SHARE).min() == 1:
        return signal
    values, _ = fill_gaps(signal.values, signal.certainty, signal.spacing, trusted=_SOUND_SHARE, quick=True)
    return replace(signal, values=values)


def blurred(array: Floats, sigma: float, spacing: Sequence[float]) -> Floats:
    """A copy under a Gaussian along the last `len(spacing)` axes."""
    result = np.array(array, np.float32, order="C")
    smooth(result, sigma, spacing)
    return result


def support(signal: Signal, sigma: float) -> Floats:
    """The mean certainty of the samples round each position."""
    if signal.certainty is None:
        return np.ones(signal.shape, np.float32)
    return np.asarray(np.minimum(blurred(signal.certainty, sigma, signal.spacing), 1))


def border_weights(shape: Sequence[int], spacing: Sequence[float], reach: float) -> Floats:
    """1, falling within `reach` of a border, where a filter also sees the mirror image."""
    lines = []
    for length, step in zip(shape, spacing, strict=True):
        depth = (np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5) * step
        lines.append(np.maximum(np.minimum(depth / min(reach, depth.max()), 1) ** 2, _BORDER_WEIGHT))
    return np.asarray(reduce(np.multiply, np.ix_(*(line.astype(np.float32) for line in lines))))


def significance(amplitude: Floats, noise: float) -> Floats:
    """From 0 to 1: a half where the amplitude is as large as that which the noise alone would give."""
    ratio = np.minimum(amplitude / np.float32(min(np.hypot(noise, FAINTEST), 1e30)), np.float32(1e6))
    squared = ratio * ratio
    return np.asarray(squared / (1 + squared))


def share(part: Floats, whole: Floats) -> Floats:
    """The quotient, which is 0 where there is no whole."""
    return np.asarray(
        np.divide(
            part,
            whole,
            out=np.zeros(np.broadcast_shapes(part.shape, whole.shape), np.float32),
            where=whole > 1e-30,
        )
    )


def weighted_mean(values: Floats, weights: Floats) -> float:
    total = float(np.sum(weights, dtype=np.float64))
    return float(np.sum(values * weights, dtype=np.float64)) / total if total > 0 else 0.0
