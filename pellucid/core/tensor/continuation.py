"""Continuing an array past its borders by linear prediction.

A mirror turns an oblique wave into a cross, whose orientation is wrong. Prediction carries the wave on, and
lets what it cannot predict, such as noise, die down to the local mean.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.gaussian import smooth
from pellucid.core.signal import Floats

# Enough for two waves and a slope.
_ORDER = 6
# The samples next to a border from which the predictor is learnt, as a multiple of the margin,
_HISTORY = 2
# and the sigma, in samples, over which neighbouring lines share what they learn.
_SHARING = 2.0


def continue_borders(array: Floats, margins: Sequence[int]) -> Floats:
    """The array with `margins[axis]` predicted samples before and after it along each axis."""
    for axis, margin in enumerate(margins):
        if margin:
            lines = np.moveaxis(array, axis, 0)
            history = max(_HISTORY * margin, 2 * _ORDER)
            before, after = _predict(lines[:history][::-1], margin)[::-1], _predict(lines[-history:], margin)
            array = np.concatenate([np.moveaxis(before, 0, axis), array, np.moveaxis(after, 0, axis)], axis)
    return np.ascontiguousarray(array)


def _predict(known: Floats, count: int) -> Floats:
    """The next `count` samples along the first axis."""
    mean = known.mean(axis=0, dtype=np.float64)
    weights = _burg(known - mean, min(_ORDER, len(known) // 2))
    samples = list(known[len(known) - len(weights) :] - mean)
    for _ in range(count):
        samples.append(sum((weight * samples[-1 - lag] for lag, weight in enumerate(weights)), 0 * mean))
    return np.asarray(np.array(samples[len(weights) :]) + mean, np.float32)


def _burg(lines: NDArray[np.float64], order: int) -> list[NDArray[np.float64]]:
    """The weights of the last samples, latest first, by Burg's recursion: its predictions never diverge."""
    forward, backward = lines, lines
    weights: list[NDArray[np.float64]] = []
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        sums = (
            np.array([2 * forward * backward, forward**2 + backward**2])
            .sum(axis=1)
            .astype(np.float32, order="C")
        )
        smooth(sums, _SHARING, (1,) * (lines.ndim - 1))
        reflection = np.clip(sums[0] / np.maximum(sums[1], 1e-30), -1, 1).astype(np.float64)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        weights = [*(a - reflection * b for a, b in zip(weights, weights[::-1], strict=True)), reflection]
    return weights
