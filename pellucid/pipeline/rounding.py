"""Rounding to integers without losing what lies between them, such as a fraction of a photon."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.resample import shrink
from pellucid.core.signal import Floats, Units

DITHERED = (
    "The result lies between few integers, so it was dithered to keep local sums. Set dtype to float32 for "
    "the smooth estimate."
)

# Over more steps than this, rounding errors cancel or do not matter.
_MOST_STEPS = 32
# Rounding biases the data if it moves local means by more than this share of the mean magnitude.
_MOST_BIAS = 0.02
_LOCAL = 16
_GOLDEN = (5**0.5 - 1) / 2


def would_be_biased(values: Floats, units: Units) -> bool:
    """For working values (channels, *positions) of integers."""
    if units.step * _MOST_STEPS < 1:
        return False
    exact = values * np.float32(units.scale) + np.float32(units.offset)
    factors = [1] * (values.ndim - 2) + [_LOCAL if length > 1 else 1 for length in values.shape[-2:]]
    bias = shrink(np.rint(exact) - exact, factors)
    return bool(np.sqrt(np.mean(bias * bias)) > _MOST_BIAS * np.abs(exact).mean())


def dithered(exact: NDArray[Any], first_row: int) -> NDArray[Any]:
    """Each row's running sum is rounded, so any run keeps its sum to within 1. Rows are out of step."""
    phases = (first_row + np.arange(exact.shape[-2]))[:, None] * _GOLDEN % 1
    whole = np.floor(exact)
    return np.asarray(whole + np.diff(np.floor(np.cumsum(exact - whole, -1, np.float64) + phases), prepend=0))
