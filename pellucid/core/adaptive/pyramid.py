"""The exactly invertible band-pass pyramid (Haglund 1992, section 6.1.2).

Each band is an array less the enlarged copy of its own low-pass. The first low-pass keeps its grid, and
each further one is halved along the axes that are not already as coarse.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pellucid.core.filters.cosine import Grid
from pellucid.core.filters.gaussian import gaussian_taps, smooth
from pellucid.core.filters.resample import add_enlarged, shrink, tent_taps
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats

LEVELS = 6
# The two Gaussians of equation 6.1, in samples of the finest axis.
_FIRST_SIGMA, _LATER_SIGMA = 2 / math.pi, 4 / math.pi
# In fine samples squared: the blur of `shrink`, and of the cubic B-spline that enlarges.
_SHRINK_VARIANCE, _ENLARGE_VARIANCE = 3 / 4, 4 / 3
# No further band is split from an array whose axes are all shorter.
_LEAST_LENGTH = 8


@dataclass(frozen=True)
class BandGrid:
    """One band's grid, and the way from it to the next."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    #: The band's wavelengths, relative to those of the two bands on the input's grid.
    scale: int
    #: Along each axis: the blur in samples before `shrink`, and its factor.
    sigmas: tuple[float, ...]
    factors: tuple[int, ...]

    def reduce(self, array: Floats) -> Floats:
        """The low-pass, on the next level's grid."""
        blurred = array.copy()
        smooth(blurred, 1, [1 / sigma for sigma in self.sigmas])
        return shrink(blurred, self.factors)

    def reduce_noise(self, noise: Noise) -> Noise:
        for axis, factor in enumerate(self.factors):
            taps = gaussian_taps(self.sigmas[axis], self.shape[axis])
            noise = noise.decimated(axis, np.convolve(taps, tent_taps(2)) if factor > 1 else taps, factor)
        return noise

    def band_gain(self, grid: Grid) -> Floats:
        """The band's frequency response, with every blur taken for a Gaussian (appendix 6.A)."""
        exponents = (
            line * line * np.float32(sigma**2 + (factor > 1) * (_SHRINK_VARIANCE + _ENLARGE_VARIANCE))
            for line, sigma, factor in zip(grid.sampled, self.sigmas, self.factors, strict=True)
        )
        return np.asarray(-np.expm1(-sum(exponents) / 2), np.float32)


def plan_levels(shape: Sequence[int], spacing: Sequence[float]) -> list[BandGrid]:
    """The levels for an array, finest first."""
    whole = (1,) * len(shape)
    levels = [
        BandGrid(tuple(shape), tuple(spacing), 1, tuple(_FIRST_SIGMA / step for step in spacing), whole)
    ]
    scale = 1
    while len(levels) < LEVELS and max(shape) >= _LEAST_LENGTH:
        sigmas = [_LATER_SIGMA * scale / step for step in spacing]
        factors = tuple(2 if n > 1 and sigma >= 1 else 1 for n, sigma in zip(shape, sigmas, strict=True))
        rest = tuple(
            math.sqrt(sigma**2 - (factor > 1) * _SHRINK_VARIANCE)
            for sigma, factor in zip(sigmas, factors, strict=True)
        )
        levels.append(BandGrid(tuple(shape), tuple(spacing), scale, rest, factors))
        shape = [-(-length // factor) for length, factor in zip(shape, factors, strict=True)]
        spacing = [step * factor for step, factor in zip(spacing, factors, strict=True)]
        scale *= 2
    return levels


def split_bands(array: Floats, levels: Sequence[BandGrid]) -> list[Floats]:
    """The band of each level, and then the low-pass that is left."""
    bands = [array.copy()]

    def split(level: BandGrid) -> None:
        low = level.reduce(bands[-1])
        add_enlarged(-low, level.factors, bands[-1])
        bands.append(low)

    progress.steps(levels, split)
    return bands


def join_bands(bands: Sequence[Floats], levels: Sequence[BandGrid]) -> Floats:
    """The inverse of `split_bands` (equation 6.8). The bands are overwritten."""
    progress.steps(
        range(len(levels) - 1, -1, -1),
        lambda index: add_enlarged(bands[index + 1], levels[index].factors, bands[index]),
    )
    return bands[0]
