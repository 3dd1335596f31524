"""Giving back the light that a filter took with the noise: of stars and beads, and of a flash in one frame.

A filter shrinks whatever is small and rare, since most such things are noise. Where the evidence is beyond
chance, the local sum of the samples is the better estimate, and has no bias.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.gaussian import sampled_gaussian, smooth
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.tiling import Tile, map_tiles
from pellucid.core.signal import Floats

# In samples: the width of a point's image, and those at which the residual is searched.
_POINT, _WIDTHS = 1.3, (1.5, 3.0)
# In standard deviations. Noise passes the first in a few places of 100,000.
_SIGNIFICANT, _CLEAR, _SUSPECT = 4.2, 5.0, 2.5
# A thing of the size that a blur finds best loses half of its height to it.
_PEAK_OVER_BLURRED = 2
# A spot rises over its highest surroundings by this share of its rise over the lowest, unlike a corner.
_ROUNDNESS = 0.55
_ROUNDS = 3
# A denoised plane has at most this share of the noise left, so fainter spots stand out in it.
_DENOISED = np.float32(0.4)
# A flash's outline is known from one noisy frame alone, so its height is in doubt by this share.
_FLASH_DOUBT = 0.3
# The ground is read on this ring.
_REACH, _RING = 4, [(0, 4), (3, 3), (4, 0), (3, -3), (0, -4), (-3, -3), (-4, 0), (-3, 3)]
# A single significant sample gives full support out to about twice the width.
_GROWTH = 35
_TILE, _HALO = 512, 24

#: Of the noise behind a blur of each width.
Sigmas = dict[float, np.float32]


@progress.uncounted()
def conserve(noisy: Floats, noise: Noise, values: Floats, variance: Floats, *, is_sequence: bool) -> None:
    """Correct one component's estimate and its error variance in place."""
    before, sigmas = values.copy(), {width: _sigma_behind(noise, width) for width in (_POINT, *_WIDTHS)}
    # Tiles keep the many passes in the cache. They are cut from a few planes each, if those are small.
    depth = max(_TILE**2 // math.prod(noisy.shape[-2:]), 1)
    sizes = [depth, *noisy.shape[1:-2]] if noisy.ndim > 2 else []
    flashes = _flashes(noisy, before, sigmas) if noisy.ndim > 2 and len(noisy) > 2 else None

    def beside(tile: Tile, step: int) -> Floats:
        times = np.arange(len(before))[tile.outer[0]] + step
        return np.asarray(before[:, *tile.outer[1:]][times.clip(0, len(before) - 1)])

    def work(tile: Tile) -> None:
        given, own = noisy[tile.outer], before[tile.outer].copy()
        added = np.zeros_like(own)
        if flashes is not None and (evidence := flashes[tile.outer]).any():
            support = _give_back(given, own, evidence, _WIDTHS[0])
            added += np.square(_FLASH_DOUBT * support * (own - beside(tile, -1)))
        spots = _spots(before[tile.outer], sigmas[_POINT])
        if is_sequence and spots.any():
            # One that stands still has been averaged over time, and has lost nothing.
            lasting = np.minimum(beside(tile, -1), beside(tile, 1))
            spots = np.maximum(spots - _spots(lasting, sigmas[_POINT]), 0)
        added += _restore_sums(given, before[tile.outer], own, spots, sigmas)
        values[tile.core] = own[tile.inner]
        variance[tile.core] += added[tile.inner]

    map_tiles(work, noisy.shape, [*sizes, _TILE, _TILE], [0] * len(sizes) + [_HALO] * 2)


@progress.uncounted()
def keep_spots(earlier: Floats, noise: Noise, values: Floats) -> None:
    """In place, give a plane's estimate the light of the small spots that an earlier estimate has."""
    _give_back(
        earlier, values, _spots(earlier, _sigma_behind(noise, _POINT) * _DENOISED, crowd=1), _WIDTHS[0]
    )


def _restore_sums(noisy: Floats, before: Floats, values: Floats, spots: Floats, sigmas: Sigmas) -> Floats:
    """In place. Returns what that adds to the error's variance."""
    coarse = _blurred(noisy - values, _WIDTHS[-1])
    is_changed = False
    for width in _WIDTHS[::-1]:
        residual = coarse if width == _WIDTHS[-1] else _blurred(noisy - values, width)
        if (evidence := _unexplained(residual / sigmas[width], width)) is not None:
            _give_back(noisy, values, evidence, width)
            is_changed = True
    # What falls short of being given back may still be real.
    left = np.square(_blurred(noisy - values, _WIDTHS[-1]) if is_changed else coarse)
    added = _PEAK_OVER_BLURRED**2 * np.maximum(left - (_SUSPECT * sigmas[_WIDTHS[-1]]) ** 2, 0)
    _give_back(noisy, values, spots, _WIDTHS[0])
    if (change := np.square(before - values)).any():
        # The rim of what was given back is as doubtful as its middle.
        added += np.maximum(change, _blurred(change, _WIDTHS[0]))
    return np.asarray(added)


def _blurred(array: Floats, width: float) -> Floats:
    blurred = np.array(array, np.float32)
    smooth(blurred, width, (1, 1))
    return blurred


def _sigma_behind(noise: Noise, width: float) -> np.float32:
    taps, unfiltered = sampled_gaussian(width, round(4 * width))[None], np.ones((1, 1))
    variance = noise.band_variances([unfiltered] * (noise.autocovariance.ndim - 2) + [taps] * 2)
    return np.float32(max(variance.item(), 1e-24) ** 0.5)


def _ramp(scores: NDArray[Any]) -> Floats:
    return np.asarray(np.clip((scores - _SIGNIFICANT) / (_CLEAR - _SIGNIFICANT), 0, 1))


def _unexplained(scores: Floats, width: float) -> Floats | None:
    """From 0 to 1: whether more was removed round each place than noise could make. None if nowhere."""
    np.abs(scores, out=scores)
    # A mirrored border holds each sample twice, and so more noise.
    for axis in (-2, -1):
        lines = np.moveaxis(scores, axis, 0)
        lines[: round(width)] *= np.float32(0.5**0.5)
        lines[::-1][: round(width)] *= np.float32(0.5**0.5)
    return _ramp(scores) if scores.max() > _SIGNIFICANT else None


def _flashes(noisy: Floats, values: Floats, sigmas: Sigmas) -> Floats:
    """From 0 to 1: whether a frame stands out from two neighbours that agree, and was drawn to them."""
    evidence = np.zeros(values.shape, np.float32)

    def work(time: int) -> None:
        residual, change = noisy[time] - values[time], values[time + 1] - values[time - 1]
        excess = noisy[time] - (values[time - 1] + values[time + 1]) / 2
        for width in _WIDTHS:
            rise = _blurred(excess, width) / sigmas[width]
            if len((places := np.nonzero(np.abs(rise) > _SIGNIFICANT + 1))[0]):
                taken, drift = (_blurred(part, width)[places] / sigmas[width] for part in (residual, change))
                rise = rise[places]
                is_flash = (np.abs(drift) < np.abs(rise) / 2) & (taken * np.sign(rise) > _SUSPECT)
                evidence[time][places] = np.maximum(
                    evidence[time][places], _ramp(np.abs(rise) - 1) * is_flash
                )

    parallel_map(work, range(1, len(noisy) - 1))
    return evidence


def _spots(values: Floats, sigma: np.float32, crowd: int = 0) -> Floats:
    """From 0 to 1: whether the estimate has a small round peak, on a level ground, that noise could not.

    So many places of the ring round it may hold a `crowd` of other spots. A line crosses two.
    """
    fine = _blurred(values, _POINT)
    padded = np.pad(fine, [(0, 0)] * (fine.ndim - 2) + [(_REACH, _REACH)] * 2, "edge")
    height, width = fine.shape[-2:]
    ring = [padded[..., _REACH + y : _REACH + y + height, _REACH + x : _REACH + x + width] for y, x in _RING]
    # Two opposite places of the ring rule out most.
    places = np.nonzero(
        fine - (np.minimum if crowd else np.maximum)(ring[0], ring[len(ring) // 2]) > _SIGNIFICANT * sigma
    )
    around, evidence = np.array([each[places] for each in ring]), np.zeros_like(fine)
    rise = fine[places] - np.sort(around, axis=0)[-1 - crowd]
    evidence[places] = _ramp(rise * (rise > _ROUNDNESS * (fine[places] - around.min(axis=0))) / sigma)
    return evidence


def _give_back(noisy: Floats, values: Floats, evidence: Floats, width: float) -> Floats:
    """Returns how far each place took part, from 0 to 1."""
    if not evidence.any():
        return evidence
    support = np.minimum(_blurred(evidence, 1.5 * width) * np.float32(_GROWTH * width**2), 1)
    for _ in range(_ROUNDS):
        values += support * _blurred(noisy - values, _POINT)
    return np.asarray(support)
