"""Noise that was cut off at black or white: it reads too low there, and shifts the mean inwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.filters.sampling import Patches
from pellucid.core.noise import Table
from pellucid.core.noise_model.readings import Survey
from pellucid.core.signal import Floats

# An end is a clip if this many samples, and this share of them, sit on it.
_FEWEST_PILED, _LEAST_PILED = 8, 0.002
# Photon counts pile up at 0 unclipped. They show by the next value being this share of sigma away, or more.
_WIDEST_GAP = 0.4
# A patch with more of its samples clipped than this is corrected no further.
_MOST_CLIPPED = 0.75
# This many sigmas from a clip, noise keeps 96% of its variance. This share of the patches must lie so far.
_CLEARANCE, _LEAST_CLEAR = 2.0, 0.1


@dataclass(frozen=True)
class Clipping:
    """The values at which a channel was clipped, in working units; infinite where it was not."""

    low: float = -np.inf
    high: float = np.inf

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.low) or np.isfinite(self.high))

    def shown(self, levels: Floats, variances: Floats, piled: Floats) -> Floats:
        """The share of the noise's variance that still shows, where this share of the samples is piled up."""
        near = np.square(np.minimum(levels - self.low, self.high - levels)) < 9 * variances
        return np.asarray(np.interp(piled * near, *_shown_by_share()), np.float32)

    def mean(self, levels: Table, sigmas: NDArray[Any]) -> Table:
        """The expected value of these levels after Gaussian noise and clipping."""
        means = levels.copy()
        for sign, end in ((1, self.low), (-1, self.high)):
            if np.isfinite(end):
                depth = np.clip(sign * (end - levels) / sigmas, -30, 30)
                means += (
                    sign
                    * sigmas
                    * (depth * scipy.special.ndtr(depth) + np.exp(-(depth**2) / 2) / np.sqrt(2 * np.pi))
                )
        return means


def find_clipping(samples: Floats, sigma: float) -> Clipping:
    """From a channel's known samples, or some of them, and a rough sigma."""
    if np.ptp(samples) < 2 * sigma:  # Noise of that size would have spread the samples further.
        return Clipping()
    return Clipping(_piled_least(samples, sigma), -_piled_least(-samples, sigma))


def clear_of_clips(where: Survey, channels: Floats, clippings: Sequence[Clipping], sigma: float) -> Survey:
    """The patches whose noise is not cut off, if there are enough."""
    if not any(clippings) or not isinstance(where, Patches):
        return where
    clear = np.ones(len(where.corners), bool)
    for channel, clipping in zip(channels, clippings, strict=True):
        means = channel.reshape(-1)[np.add.outer(where.offsets[::5], where.corners)].mean(axis=0)
        clear &= np.minimum(means - clipping.low, clipping.high - means) > _CLEARANCE * sigma
    return where.only(clear) if clear.mean() >= _LEAST_CLEAR else where


def _piled_least(samples: Floats, sigma: float) -> float:
    least = samples.min()
    rest = samples[samples > least]
    piled = len(samples) - len(rest)
    if not len(rest) or piled < max(_FEWEST_PILED, _LEAST_PILED * len(samples)):
        return -np.inf
    following = rest.min()
    is_clip = following - least < _WIDEST_GAP * sigma and piled > 2 * np.count_nonzero(rest == following)
    return float(least) if is_clip else -np.inf


@cache
def _shown_by_share() -> tuple[Table, Table]:
    """The variance of a unit Gaussian, by the share of it that is cut off at one side."""
    normal, shares = NormalDist(), np.linspace(1e-6, _MOST_CLIPPED, 64)
    ends = np.array([normal.inv_cdf(share) for share in shares])
    densities = np.array([normal.pdf(end) for end in ends])
    return shares, ends**2 * shares + 1 - shares + ends * densities - (ends * shares + densities) ** 2
