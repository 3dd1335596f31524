"""Finding the cuts in a sequence, so that no filter carries one scene into the next."""

import itertools

import numpy as np

from pellucid.core.filters.resample import shrink, tent_taps
from pellucid.core.noise import Noise
from pellucid.core.signal import Floats

_SHRINK = 4
# At a cut the frames differ by this many times what noise and the neighbouring frames do,
_SURPRISE = 4.0
# and by at least this share of their own variance, which is 1 for unrelated pictures.
_LEAST_CHANGE = 0.15
_NEIGHBOURS = 3


def find_scenes(frames: Floats, noise: Noise) -> list[slice]:
    """Split the first axis where the picture changes abruptly."""
    small = shrink(frames, [1] * (frames.ndim - 2) + [_SHRINK] * 2).reshape(len(frames), -1)
    for axis in (frames.ndim - 2, frames.ndim - 1):
        noise = noise.decimated(axis, tent_taps(_SHRINK), _SHRINK)
    changes = np.square(np.diff(small, axis=0)).mean(axis=1, dtype=np.float64)
    spreads = small.var(axis=1, dtype=np.float64)
    cuts = []
    for index, change in enumerate(changes):
        around = np.delete(
            changes[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1], min(index, _NEIGHBOURS)
        )
        usual = max(2 * noise.variance, np.median(around) if len(around) else 0.0)
        if change > _SURPRISE * usual and change > _LEAST_CHANGE * (spreads[index] + spreads[index + 1]):
            cuts.append(index + 1)
    return [slice(start, stop) for start, stop in itertools.pairwise([0, *cuts, len(frames)])]
