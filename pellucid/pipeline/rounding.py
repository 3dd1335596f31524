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
# Unrelated errors of rounding leave the mean of a run within this: 3 standard errors.
_RUN = 96
_MOST_SHIFT = 3 / (12 * _RUN) ** 0.5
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
    return _dithered(exact, first_row + np.arange(exact.shape[-2]))


def without_bands(exact: NDArray[Any], first_row: int) -> NDArray[Any]:
    """Dithered in the runs of a row that rounding would shift as a whole, as in a smooth sky."""
    if (length := exact.shape[-1] // _RUN * _RUN) == 0:
        return exact
    errors = np.rint(exact) - exact
    # The last run reaches back into its neighbour.
    runs = [errors[..., :length].reshape(*exact.shape[:-1], -1, _RUN), errors[..., None, -_RUN:]]
    shifts = np.concatenate([np.einsum("...k->...", part) for part in runs], axis=-1)
    if not (are_shifted := np.abs(shifts) > _MOST_SHIFT * _RUN).any():
        return exact
    rows = np.nonzero(are_shifted.any(axis=-1))
    where = are_shifted[rows].repeat(_RUN, axis=-1)[:, : exact.shape[-1]]
    exact[rows] = np.where(where, _dithered(exact[rows], first_row + rows[-1]), exact[rows])
    return exact


def _dithered(exact: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    whole, phases = np.floor(exact), rows[:, None] * _GOLDEN % 1
    return np.asarray(whole + np.diff(np.floor(np.cumsum(exact - whole, -1, np.float64) + phases), prepend=0))
