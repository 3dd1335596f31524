"""The one rule for all repairs: a sensor's fault does not follow the scene.

It is there in the blank parts too, and at every brightness, so taking it out makes all of those quieter.
Print and projected patterns are missing from some, into which the repair then draws them.
"""

import numpy as np

from pellucid.core.filters.sampling import sample_patches
from pellucid.core.noise import Table
from pellucid.core.signal import Floats

_CELL, _MOST_CELLS = (4, 4), 1 << 15
_LEVELS, _FEWEST_CELLS, _QUIET_SHARE = 8, 16, 0.2
# In standard errors.
_CHANCE = 3


def is_a_fault(before: Floats, after: Floats, certainty: Floats | None) -> bool:
    """Whether what a repair took from (channels, *positions) was a fault, and not of the scene."""
    cells = sample_patches(before.shape[1:], certainty, _CELL, _MOST_CELLS)
    places = np.add.outer(cells.offsets, cells.corners)
    given, mended = (part.reshape(len(part), -1)[:, places] for part in (before, after))
    if not given.size:
        return False
    # No fault shows where the sensor is saturated.
    is_free = ((given == given.min()) | (given == given.max())).mean(axis=(0, 1)) <= 0.5
    given, mended = given[..., is_free], mended[..., is_free]
    if given.shape[-1] < _FEWEST_CELLS:
        return False
    was, left = (part.var(axis=1, dtype=np.float64).sum(axis=0) for part in (given, mended))
    gains, activity = (was - left) / (was + left + 1e-30), np.minimum(was, left)
    levels = mended.mean(axis=(0, 1))
    low, high = np.quantile(levels, (0.01, 0.99))
    ranges = np.searchsorted(np.linspace(low, high, _LEVELS + 1)[1:-1], levels)
    is_blank = activity <= np.quantile(activity, _QUIET_SHARE)
    return bool(
        gains.mean() > 0
        and _at_most(gains[is_blank]) >= gains.mean() / 2
        and all(_at_most(gains[ranges == index]) >= 0 for index in range(_LEVELS))
    )


def _at_most(gains: Table) -> float:
    """The greatest mean that chance allows."""
    return (
        float(gains.mean() + _CHANCE * gains.std() / len(gains) ** 0.5) if len(gains) >= _FEWEST_CELLS else 1
    )
