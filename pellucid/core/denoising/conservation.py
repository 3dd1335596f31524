"""Giving back the light that a filter took with the noise: of stars and beads, and of a flash in one frame.

A filter shrinks whatever is small and rare, since most such things are noise. Where the evidence is beyond
chance, the local sum of the samples is the better estimate, and has no bias.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.gaussian import sampled_gaussian, smooth
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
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
# A flash's outline is known from one noisy frame alone, so its height is in doubt by this share.
_FLASH_DOUBT = 0.3
# The ground is read on this ring.
_REACH, _RING = 4, [(0, 4), (3, 3), (4, 0), (3, -3), (0, -4), (-3, -3), (-4, 0), (-3, 3)]
# A single significant sample gives full support out to about twice the width.
_GROWTH = 35


@progress.uncounted()
def conserve(noisy: Floats, noise: Noise, values: Floats, variance: Floats) -> None:
    """Correct one component's estimate and its error variance in place."""
    before = values.copy()
    if noisy.ndim > 2 and len(noisy) > 2:
        support = _give_back(noisy, values, _flashes(noisy, before, noise), _WIDTHS[-1])
        heights = support * (values - np.roll(values, 1, axis=0))
        variance += np.square(_FLASH_DOUBT * heights)
    for width in _WIDTHS[::-1]:
        _give_back(noisy, values, _unexplained(noisy, values, noise, width), width)
    # What falls short of being given back may still be real.
    left = (
        np.square(_blurred(noisy - values, _WIDTHS[-1])) - (_SUSPECT * _sigma_behind(noise, _WIDTHS[-1])) ** 2
    )
    variance += _PEAK_OVER_BLURRED**2 * np.maximum(left, 0)
    _give_back(noisy, values, _spots(before, noise), _WIDTHS[0])
    before -= values
    np.square(before, out=before)
    # The rim of what was given back is as doubtful as its middle.
    variance += np.maximum(before, _blurred(before, _WIDTHS[0]), out=before)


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


def _unexplained(noisy: Floats, values: Floats, noise: Noise, width: float) -> Floats:
    """From 0 to 1: whether more was removed round each place than noise could make."""
    scores = np.abs(_blurred(noisy - values, width)) / _sigma_behind(noise, width)
    # A mirrored border holds each sample twice, and so more noise.
    for axis in (-2, -1):
        lines = np.moveaxis(scores, axis, 0)
        lines[: round(width)] *= np.float32(0.5**0.5)
        lines[::-1][: round(width)] *= np.float32(0.5**0.5)
    return _ramp(scores)


def _flashes(noisy: Floats, values: Floats, noise: Noise) -> Floats:
    """From 0 to 1: whether a frame stands out from two neighbours that agree, and was drawn to them."""
    width, evidence = _WIDTHS[-1], np.zeros_like(values)
    given, smoothed = (_blurred(array, width) / _sigma_behind(noise, width) for array in (noisy, values))
    rise = given[1:-1] - (smoothed[:-2] + smoothed[2:]) / 2
    is_alone = np.abs(smoothed[2:] - smoothed[:-2]) < np.abs(rise) / 2
    was_shrunk = (given - smoothed)[1:-1] * np.sign(rise) > _SUSPECT
    evidence[1:-1] = _ramp(np.abs(rise) - 1) * is_alone * was_shrunk
    return evidence


def _spots(values: Floats, noise: Noise) -> Floats:
    """From 0 to 1: whether the estimate has a small round peak, on a level ground, that noise could not."""
    fine = _blurred(values, _POINT)
    padded = np.pad(fine, [(0, 0)] * (fine.ndim - 2) + [(_REACH, _REACH)] * 2, "edge")
    height, width = fine.shape[-2:]
    most, least = np.full_like(fine, -np.inf), np.full_like(fine, np.inf)
    for y, x in _RING:
        around = padded[..., _REACH + y : _REACH + y + height, _REACH + x : _REACH + x + width]
        np.maximum(most, around, out=most)
        np.minimum(least, around, out=least)
    rise = fine - most
    return _ramp(rise * (rise > _ROUNDNESS * (fine - least)) / _sigma_behind(noise, _POINT))


def _give_back(noisy: Floats, values: Floats, evidence: Floats, width: float) -> Floats:
    """Returns how far each place took part, from 0 to 1."""
    if not evidence.any():
        return evidence
    support = np.minimum(_blurred(evidence, 1.5 * width) * np.float32(_GROWTH * width**2), 1)
    for _ in range(_ROUNDS):
        values += support * _blurred(noisy - values, _POINT)
    return np.asarray(support)
