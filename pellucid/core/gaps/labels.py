"""Filling a map of classes, whose numbers mean nothing in between."""

from dataclasses import replace

import numpy as np
import scipy

from pellucid.core.gaps.repair import fill_scenes
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal

# More classes than this share their indicators, and the nearest of those that share one is taken.
_MOST_INDICATORS = 12
# In a map of classes, this share of neighbours is equal, and this share of the others skips a value.
_LEAST_EQUAL, _LEAST_JUMPS = 0.8, 0.3
_MOST_CLASSES = 1024


def fill_labels(signal: Signal) -> tuple[Floats, Floats]:
    """Krige each class's indicator, and take the likeliest class. Returns the values and its share."""
    known = signal.weights() > 0
    classes = np.zeros(signal.shape, np.int64)
    classes[known] = np.unique(signal.values[:, known], axis=1, return_inverse=True)[1].ravel()
    count = min(int(classes.max()) + 1, _MOST_INDICATORS)
    members = np.array([known & (classes % count == group) for group in range(count)])
    with progress.share(0.8):
        shares = fill_scenes(replace(signal, values=members.astype(np.float32)))[0]
    winners, values = shares.argmax(axis=0), signal.values.copy()

    def copy_nearest(group: int) -> None:
        gaps = ~known & (winners == group)
        nearest = scipy.ndimage.distance_transform_edt(~members[group], signal.spacing, False, True)
        values[:, gaps] = signal.values[:, *nearest[:, gaps]]

    progress.steps(np.unique(winners[~known]).tolist(), copy_nearest)
    return values, np.asarray(shares.max(axis=0) / np.maximum(shares.sum(axis=0), np.float32(1)))


def looks_like_labels(signal: Signal) -> bool:
    """Flat regions of few values, which do not follow each other in order as the terraces of a slope do."""
    known = signal.weights() > 0
    pairs = known[..., 1:] & known[..., :-1]
    left, right = signal.values[0, ..., :-1][pairs], signal.values[0, ..., 1:][pairs]
    differ = left != right
    if not differ.any() or differ.mean() > 1 - _LEAST_EQUAL:
        return False
    values = np.unique([left[differ], right[differ]])
    jumps = np.abs(np.searchsorted(values, left[differ]) - np.searchsorted(values, right[differ])) > 1
    has_gaps = signal.units.step == 0 or np.diff(values).min() > 1.5 * signal.units.step
    return len(values) <= _MOST_CLASSES and bool(
        jumps.mean() >= _LEAST_JUMPS or (has_gaps and len(values) <= _MOST_INDICATORS)
    )
