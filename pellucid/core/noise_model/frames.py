"""Noise along time and depth: what the differences between frames or slices show."""

import math

import numpy as np

from pellucid.core.filters.sampling import Patches
from pellucid.core.noise import Table
from pellucid.core.noise_model.readings import PATCH, Survey, read
from pellucid.core.signal import Floats, Signal

# Noise is taken to be uncorrelated this many frames apart. What lasts longer is the scene.
_FAR = 4
_FEWEST_PAIRS = 100
_MOST_PAIRS = 1500
# Slow motion in a noisy scene looks like a correlation of up to this.
_LEAST_CORRELATION = 0.3
# Differences are used unless motion makes them read this many times what single frames do.
_MOST_MOTION = 1.05
_LAGS = 6
# The cosine coefficients of a patch that shading leaves alone.
_FINE = np.hypot(*np.indices(PATCH)).ravel() >= 2.5


def frame_pairs(signal: Signal, where: Survey) -> tuple[Patches, int] | None:
    """The patches to read from their difference to the next frame, and the flat step to it, if that is best.

    Whatever stands still cancels in a difference, however like noise it looks.
    """
    if not signal.axes.startswith("T") or (pairs := _paired(signal, where, 0, 1)) is None:
        return None
    step, few = math.prod(signal.shape[1:]), _thinned(pairs)
    channel = signal.values[signal.channels // 2]
    single, moved = (read(channel, few, lag) for lag in (0, step))
    if len(moved) < max(_FEWEST_PAIRS, len(single) / 4):
        return None
    if np.quantile(moved.low + moved.high, 0.2) > _MOST_MOTION * np.quantile(single.low + single.high, 0.2):
        return None
    return None if len(correlation_along(signal, channel, where, 0)) > 1 else (pairs, step)


def correlation_along(signal: Signal, component: Floats, where: Survey, axis: int) -> Table:
    """The noise's correlation along T or Z, with lag 0 in the middle."""
    if (pairs := _paired(signal, where, axis, _FAR)) is None:
        return np.ones(1)
    pairs, step = _thinned(pairs), math.prod(signal.shape[axis + 1 :])
    single = read(component, pairs)
    if single.energies is None or len(single) < _FEWEST_PAIRS:
        return np.ones(1)
    totals = single.energies[_FINE].sum(axis=0)
    quiet = single.kept.copy()
    quiet[single.kept] = totals <= np.quantile(totals, 0.2)
    gaps = []
    for lag in (1, 2, _FAR):
        energies = read(component, pairs, lag * step, quiet).energies
        gaps.append(0.0 if energies is None else float(np.median(energies[_FINE].sum(axis=0))))
    # Repeated frames show no correlation of the noise, and nor does a scene that drifts on and on.
    if min(gaps) <= 0 or gaps[2] > 2 * gaps[1] or (first := 1 - gaps[0] / gaps[2]) < _LEAST_CORRELATION:
        return np.ones(1)
    first = min(first, 0.85)
    second = min(max(1 - gaps[1] / gaps[2], first**4), first**2)
    # Powers from 1 to 2, a recursive filter to a Gaussian, keep the spectrum positive.
    power = np.log2(np.log(second) / np.log(first))
    correlation = first ** (np.abs(np.arange(-_LAGS, _LAGS + 1)) ** power)
    return np.asarray(correlation[correlation > 1e-4])


def _paired(signal: Signal, where: Survey, axis: int, reach: int) -> Patches | None:
    """The whole patches that are also whole in the next `reach` places along this axis."""
    if not isinstance(where, Patches) or where.shape != PATCH:
        return None
    step, length = math.prod(signal.shape[axis + 1 :]), signal.shape[axis]
    kept = np.flatnonzero(where.corners // step % length < length - reach)
    if signal.certainty is not None:
        for lag in range(1, reach + 1):
            later = signal.certainty.reshape(-1)[
                np.add.outer(where.corners[kept] + lag * step, where.offsets)
            ]
            kept = kept[later.min(axis=1) > 0.5 * where.certainty[kept]]
    if len(kept) < _FEWEST_PAIRS:
        return None
    return where.only(kept)


def _thinned(patches: Patches) -> Patches:
    return patches.only(slice(None, None, -(-len(patches.corners) // _MOST_PAIRS)))
