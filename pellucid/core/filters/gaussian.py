"""The sampled Gaussian, and smoothing with it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.separable import correlate_along
from pellucid.core.signal import Floats

# Narrower than this, in samples, a Gaussian has one tap.
_LEAST_SIGMA = 0.15


def gaussian_taps(sigma: float, length: int) -> NDArray[np.float64]:
    """A sampled Gaussian out to three sigma, or as far as makes a difference on an axis of this length."""
    if sigma < _LEAST_SIGMA or length == 1:
        return np.ones(1)
    sigma = min(sigma, 2.0 * length)
    return sampled_gaussian(sigma, math.ceil(3 * sigma))


def sampled_gaussian(sigma: float, reach: int) -> NDArray[np.float64]:
    """Taps that sum to 1, from `-reach` to `reach`."""
    if not reach:
        return np.ones(1)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(taps / taps.sum())


def smooth(array: Floats, sigma: float, spacing: Sequence[float]) -> None:
    """Blur a contiguous array in place with a Gaussian, along its last `len(spacing)` axes."""
    for axis, step in enumerate(spacing, array.ndim - len(spacing)):
        if len(taps := gaussian_taps(sigma / step, array.shape[axis])) > 1:
            correlate_along(array, axis, taps)
