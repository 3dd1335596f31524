"""Finding the samples of a plane that no optics could have made: too far from neighbours that show nothing.

Light from a point spreads, so a star lifts the ring of samples round it, and a line goes on to both sides.
A defect does neither.
"""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.filters.dilation import dilate
from pellucid.core.gaps.filling import fill_gaps
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats

Mask = NDArray[np.bool_]

#: In standard deviations of the local variation: Gaussian noise passes it too seldom to matter.
USUAL_THRESHOLD = 4.5

_STEPS = np.indices((5, 5)).reshape(2, -1) - 2
_INNER, _OUTER = (np.abs(_STEPS).max(axis=0) == ring for ring in (1, 2))
_BESIDE = np.abs(_STEPS).sum(axis=0) == 1
_SIDES = [[0, 1, 2], [5, 6, 7], [0, 3, 5], [2, 4, 7]]
#: The ring's range without its two extremes is this many standard deviations of white noise.
RANGE_IN_SIGMAS = 1.7
# Its lower quartile is this share of its mean.
_LOWER_QUARTILE = 0.7
# The least local variation, in working units and in stored steps: below it even a flat area hides a defect.
_LEAST_SCALE = 0.006
_LEAST_STEPS = 0.75
# A peak is a star if the samples beside it rise by this share of its height. Those of a Gaussian spot as
# narrow as 1.1 samples at half height do.
_STAR_WINGS = 0.1
_FEWEST_KNOWN_NEIGHBOURS = 5
# Where more than this share are defects, doubtful samples are likely defects too: a finer search is
# repeated, with the threshold lowered by the factor and more allowance for wings.
_MANY = 0.004
_LOWERED = 0.65
_DENSE_WINGS = 0.4
_REPEATS = 2
# A value is a stuck one if at least this many, and this share, of the grossest outliers on its side have it.
_FEWEST_STUCK = 8
_STUCK_SHARE = 0.3
_GROSS_IN_SIGMAS = 6
# In working units. Rings that seem noisier than this are full of impulses.
_MOST_NOISE = 0.06
# Stuck samples that touch are scene, not defects, when chance makes so large a cluster less often than this.
_CLUSTER_CHANCE = 1e-4
# Each further sample of a cluster is about this many times as likely as a sample is to be stuck.
_CLUSTER_GROWTH = 6


def find_impulses(plane: Floats, known: Mask, threshold: float, step: float) -> Mask:
    """The defects among the known samples. Gaps must hold plausible values; `step` is the quantisation."""
    stuck = _stuck(plane, known, step)
    plane = _without(plane, stuck)
    found = _outliers(plane, known, threshold, step) & ~stuck
    if np.count_nonzero(found) > max(_MANY * np.count_nonzero(known), _FEWEST_STUCK):
        for _ in range(_REPEATS):
            found = _unpredictable(plane, known & ~stuck, found, threshold * _LOWERED, step)
    return found | stuck


def _unpredictable(plane: Floats, known: Mask, found: Mask, threshold: float, step: float) -> Mask:
    """Among dense impulses: take out all that stick out at all, and see which of them the rest refutes."""
    cleaned = _without(plane, found)
    low, high = ring_bounds(cleaned)
    floor = max(_LEAST_SCALE, _LEAST_STEPS * step)
    noise = max(_quiet_sigma(low, high), floor)
    suspect = known & (found | (np.abs(plane - np.clip(plane, low, high)) > threshold * floor))
    if not (known & ~suspect).any():
        return found
    with progress.uncounted():
        (expected,), (variance,) = fill_gaps(plane[None], (known & ~suspect).astype(np.float32), quick=True)
    residual = plane - expected
    suspect &= residual * residual > threshold**2 * (variance + noise**2)
    suspect[suspect] = _wings(_windows(cleaned, suspect)) / residual[suspect] < _DENSE_WINGS
    return suspect


def ring_bounds(plane: Floats) -> tuple[Floats, Floats]:
    """The second least and second greatest of each sample's eight neighbours."""
    padded, (height, width) = np.pad(plane, 1, "reflect"), plane.shape
    least, low, high, most = (np.full_like(plane, sign * np.inf) for sign in (1, 1, -1, -1))
    for y, x in _STEPS[:, _INNER].T + 1:
        neighbour = padded[y : y + height, x : x + width]
        np.minimum(low, np.maximum(least, neighbour), out=low)
        np.minimum(least, neighbour, out=least)
        np.maximum(high, np.minimum(most, neighbour), out=high)
        np.maximum(most, neighbour, out=most)
    return low, high


def _windows(array: NDArray[np.generic], places: Mask) -> Floats:
    """The 5x5 samples round each of the places, as (places, 25)."""
    padded = np.pad(array, 2, "reflect")
    return np.lib.stride_tricks.sliding_window_view(padded, (5, 5))[places].reshape(-1, 25).astype(np.float32)


def _without(plane: Floats, found: Mask) -> Floats:
    """With the defects replaced by the mean of the other samples round them, the nearest counting most."""
    weights = _windows(~found, found) / (np.square(_STEPS).sum(axis=0) ** 2 + 0.01) + 1e-9
    cleaned = plane.copy()
    cleaned[found] = np.average(_windows(plane, found), axis=1, weights=weights) if found.any() else 0
    return cleaned


def _wings(windows: Floats) -> Floats:
    """How far the samples beside the middle rise above the outer ring. One of them may be a defect too."""
    return np.asarray(np.median(windows[:, _BESIDE], axis=1) - np.median(windows[:, _OUTER], axis=1))


def _outliers(plane: Floats, known: Mask, threshold: float, step: float) -> Mask:
    """Single samples and pairs that lie beyond their neighbours by `threshold` times the local variation."""
    low, high = ring_bounds(plane)
    excess = plane - np.clip(plane, low, high)
    floor = max(_LEAST_SCALE, _LEAST_STEPS * step)
    spread = (high - low) / RANGE_IN_SIGMAS
    suspect: Mask = known & (np.abs(excess) > threshold * np.maximum(spread / 2, floor))
    rise, sign = np.abs(excess[suspect]), np.sign(excess[suspect])
    windows = _windows(plane, suspect) * sign[:, None]
    scale = (spread[suspect] + np.median(_windows(spread, suspect), axis=1)) / 2
    noise = _quiet_sigma(low, high)
    scale = np.maximum(scale, noise)
    sound = (rise > threshold * scale) & (_wings(windows) < np.maximum(_STAR_WINGS * rise, 1.5 * noise))
    sound &= _windows(known, suspect)[:, _INNER].sum(axis=1) >= _FEWEST_KNOWN_NEIGHBOURS
    # A neighbour that is nearly as far out must be alone with it, or this is the end of a line.
    alike = windows[:, _INNER] > (windows[:, 12] - rise / 2)[:, None]
    lone = _windows(excess, suspect)[:, _INNER] * sign[:, None] > rise[:, None] / 4
    suspect[suspect] = sound & (lone | ~alike).all(axis=1)
    return suspect


def _quiet_sigma(low: Floats, high: Floats) -> float:
    """From the quietest quarter of the rings. Dense impulses spoil every patch, and widen most rings."""
    return float(np.quantile((high - low)[::3, ::3], 0.25)) / (_LOWER_QUARTILE * RANGE_IN_SIGMAS)


def _stuck(plane: Floats, known: Mask, step: float) -> Mask:
    """Salt and pepper: where many outliers have one value, so has every small cluster of that value."""
    low, high = ring_bounds(plane)
    excess = (plane - np.clip(plane, low, high)) * known
    gross = _GROSS_IN_SIGMAS * max(
        min(_LOWER_QUARTILE * _quiet_sigma(low, high), _MOST_NOISE), _LEAST_SCALE, _LEAST_STEPS * step
    )
    found = np.zeros(plane.shape, bool)
    for sign in (1, -1):
        levels, counts = np.unique(plane[sign * excess > gross], return_counts=True)
        if counts.max(initial=0) >= max(_FEWEST_STUCK, _STUCK_SHARE * counts.sum()):
            at_level = known & (plane == levels[counts.argmax()])
            witnesses = at_level & (sign * excess > gross)
            wings = sign * _wings(_windows(plane, witnesses)) / np.abs(excess[witnesses])
            if np.median(wings) < _STAR_WINGS / 2:
                found |= _small_clusters(at_level, known)
    return found


def _small_clusters(marked: Mask, known: Mask) -> Mask:
    labels, _ = scipy.ndimage.label(marked, np.ones((3, 3)))
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    # Clusters of a size that chance could make tell the rate, and the rate tells that size.
    largest = 4.0
    for _ in range(4):
        rate = sizes[sizes <= largest].sum() / max(np.count_nonzero(known) - sizes[sizes > largest].sum(), 1)
        growth = min(max(_CLUSTER_GROWTH * rate, 1e-9), 0.99)
        largest = max(1 + math.log(_CLUSTER_CHANCE) / math.log(growth), 4)
    large = (sizes > largest)[labels]
    small: Mask = marked & ~large
    # One that only touches the straight side of a cluster is no part of it.
    rim = large & dilate(~large, (1, 1))
    ring = _windows(large, rim)[:, _INNER]
    small[rim] = (ring.sum(axis=1) == 3) & (ring[:, _SIDES].min(axis=2).max(axis=1) > 0)
    return small
