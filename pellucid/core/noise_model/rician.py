"""The magnitude of a complex signal with Gaussian noise, as in MRI. Noise lifts its mean."""

from functools import cache

import numpy as np
import scipy

from pellucid.core.filters.sampling import spread_out
from pellucid.core.noise import Table
from pellucid.core.noise_model.tile_sampling import as_planes
from pellucid.core.signal import Floats, Signal

FLOOR = (np.pi / 2) ** 0.5

_SIDE, _MOST_CELLS, _FEWEST_CELLS = 8, 4096, 16
# Cells whose means are within this factor of the darkest tenth's are the background.
_BACKGROUND = 1.2
# Rayleigh's law has these standard deviation over mean, and skewness. A background must be this near both.
_VARIATION, _SKEWNESS = (4 / np.pi - 1) ** 0.5, 0.631
_NEAR_VARIATION, _NEAR_SKEWNESS = 0.04, 0.2
# Counts can have the same moments, but take fewer values.
_FEWEST_VALUES = 16


@cache
def _moments() -> tuple[Table, Table, Table]:
    """Amplitudes, and the mean and variance of the magnitude at each, for a sigma of 1."""
    amplitudes = np.concatenate([np.linspace(0, 8, 321), np.geomspace(8.5, 1e9, 200)])
    half = np.minimum(amplitudes, 1e3) ** 2 / 4
    means = FLOOR * ((1 + 2 * half) * scipy.special.i0e(half) + 2 * half * scipy.special.i1e(half))
    means = np.where(amplitudes < 1e3, means, amplitudes)
    return amplitudes, means, np.where(amplitudes < 1e2, amplitudes**2 + 2 - means**2, 1)


def amplitudes_for(means: Floats, sigma: float) -> Floats:
    """The amplitudes whose magnitudes have these means; 0 under the floor."""
    amplitudes, table, _ = _moments()
    return np.asarray(np.interp(means, sigma * table, sigma * amplitudes), np.float32)


def sigma_for(levels: Table, variances: Table) -> float:
    """The sigma that best explains these variances of magnitudes at these means."""
    _, means, shares = _moments()
    sigma = float(np.median(variances)) ** 0.5
    for _ in range(20):
        sigma = float(np.median(variances / np.interp(levels, sigma * means, shares))) ** 0.5
    return float(sigma)


def background_sigma(signal: Signal) -> float | None:
    """In working units, if an empty background has Rayleigh's law, and the brighter parts do not.

    In radar and ultrasound, the bright parts have that law too.
    """
    planes = as_planes(signal.values[0], signal.ndim)
    counts = (len(planes), *(length // _SIDE for length in signal.shape[-2:]))
    if signal.channels > 1 or np.prod(counts) < 2 * _FEWEST_CELLS:
        return None
    plane, row, column = np.unravel_index(spread_out(int(np.prod(counts)), _MOST_CELLS), counts)
    steps = np.arange(_SIDE)
    where = (
        plane[:, None, None],
        (_SIDE * row[:, None] + steps)[..., None],
        (_SIDE * column[:, None] + steps)[:, None],
    )
    cells = planes[where].astype(np.float64) - signal.units.zero
    usable = np.ptp(cells, axis=(1, 2)) > 0
    if signal.certainty is not None:
        usable &= as_planes(signal.certainty, signal.ndim)[where].all(axis=(1, 2))
    cells = cells[usable]
    if len(cells) < 2 * _FEWEST_CELLS or cells.min() < -1e-6:
        return None
    means = cells.mean(axis=(1, 2))
    dark = cells[means <= _BACKGROUND * np.quantile(means, 0.1)]
    level, deviation = float(dark.mean()), float(dark.std())
    bright = cells[means > 2.5 * level]
    if len(dark) < _FEWEST_CELLS or not len(bright) or len(np.unique(dark)) < _FEWEST_VALUES:
        return None
    is_rayleigh = (
        abs(deviation / level - _VARIATION) < _NEAR_VARIATION
        and abs(np.mean((dark - level) ** 3) / deviation**3 - _SKEWNESS) < _NEAR_SKEWNESS
    )
    quietest = np.quantile(bright.std(axis=(1, 2)) / bright.mean(axis=(1, 2)), 0.25)
    return level / FLOOR if is_rayleigh and quietest < 0.75 * _VARIATION else None


def without_floor(means: Floats, variance: Floats, zero: float, sigma: float) -> None:
    """Turn estimated means and their error variance into the amplitudes', in place. `zero` is no signal."""
    means -= np.float32(zero)
    error = np.sqrt(variance)
    found, high, low = (amplitudes_for(means + steps * error, sigma) for steps in (0, 1, -1))
    # The law is flat near 0, so the same error of the mean is a larger one of the amplitude.
    variance[...] = np.square(np.maximum(high - found, found - low))
    np.add(found, np.float32(zero), out=means)
