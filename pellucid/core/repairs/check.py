"""The one rule for all repairs: a sensor's fault does not follow the scene.

It is there in the blank parts too, and at every brightness, so taking it out makes all of those quieter.
Print, photons and projected patterns are missing from some, which the repair then skips or draws them into.
"""

import numpy as np

from pellucid.core.filters.sampling import sample_patches
from pellucid.core.noise import Table
from pellucid.core.signal import Floats

# Each sampled patch is four cells of this side.
_CELL, _MOST_PATCHES = 4, 1 << 13
_LEVELS, _FEWEST_CELLS, _BLANK_SHARE = 8, 16, 0.2
# A fault shows in a part of the scene at least this share as well as in all of it.
_LEAST_SHARE = 1 / 3
_MOST_SATURATED = 0.25
# In standard errors.
_CHANCE = 3


def is_a_fault(before: Floats, after: Floats, certainty: Floats | None) -> bool:
    """Whether what a repair took from (channels, *positions) was a fault, and not of the scene."""
    patches = sample_patches(before.shape[1:], None, (2 * _CELL, 2 * _CELL), _MOST_PATCHES)
    offsets = patches.offsets.reshape(2, _CELL, 2, _CELL).transpose(1, 3, 0, 2).reshape(_CELL**2, 4)
    places = np.add.outer(offsets, patches.corners)
    given, mended = (part.reshape(len(part), -1)[:, places] for part in (before, after))
    # No fault shows in a gap, or where the sensor is saturated.
    is_free = ((given == given.min()) | (given == given.max())).mean(axis=(0, 1)) <= _MOST_SATURATED
    if certainty is not None:
        known = certainty.reshape(-1)[places] > 0
        given, is_free = np.where(known, given, mended), is_free & (known.mean(axis=(0, 1)) >= 0.5)
    if is_free.sum() < _FEWEST_CELLS:
        return False
    was, left = (part.var(axis=1, dtype=np.float64).sum(axis=0) for part in (given, mended))
    activity = np.broadcast_to(np.minimum(was, left).max(axis=0), was.shape)[is_free]
    gains, levels = ((was - left) / (was + left + 1e-30))[is_free], mended.mean(axis=(0, 1))[is_free]
    low, high = np.quantile(levels, (0.01, 0.99))
    labels = np.searchsorted(np.linspace(low, high, _LEVELS + 1)[1:-1], levels)
    ranges = [gains[labels == index] for index in np.flatnonzero(np.bincount(labels) >= _FEWEST_CELLS)] or [
        gains
    ]
    blank = gains[activity <= np.quantile(activity, _BLANK_SHARE)]
    return bool(
        0 < _LEAST_SHARE * gains.mean() <= _at_most(blank)
        and min(map(_at_most, ranges)) >= 0
        and np.median([_at_most(np.abs(np.sign(part))) for part in ranges])
        >= _LEAST_SHARE * np.mean(gains != 0)
    )


def _at_most(values: Table) -> float:
    """The greatest mean that chance allows, of values up to 1. So few may have missed a rare one."""
    return float(values.mean() + _CHANCE * (values.std() / len(values) ** 0.5 + 1 / len(values)))
