"""The window that makes a basis local (Westin 1994, section 4.3.1)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.gaussian import sampled_gaussian

Doubles = NDArray[np.float64]

# A Gaussian is cut off this many standard deviations out, where it has fallen to 1%.
_GAUSSIAN_REACH = 3.0
# The pole of equation 4.22 is given the value at this distance, in samples: half-way to the neighbours.
_POLE_DISTANCE = 0.5


@dataclass(frozen=True, eq=False)
class Applicability:
    """Weights that are not negative, of odd length along each axis, with the position itself in the middle.

    `factors` holds either one array with every axis, or one row for each axis, which is much faster.
    """

    factors: tuple[Doubles, ...]

    @property
    def separable(self) -> bool:
        return self.factors[0].ndim == 1

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(length for factor in self.factors for length in factor.shape)

    @property
    def reach(self) -> tuple[int, ...]:
        return tuple(length // 2 for length in self.shape)

    def weights(self) -> Doubles:
        """The whole window as one array."""
        return reduce(np.multiply.outer, self.factors)

    def offsets(self) -> tuple[Doubles, ...]:
        """Each weight's distance from the middle along each axis, in samples, ready to broadcast."""
        return np.ix_(*(np.arange(-reach, reach + 1.0) for reach in self.reach))

    def within(self, shape: Sequence[int]) -> "Applicability":
        """Without the part that no position of an array of this shape can use."""
        cuts = tuple(
            slice(max(reach - length + 1, 0), reach + length)
            for reach, length in zip(self.reach, shape, strict=True)
        )
        if self.separable:
            return Applicability(tuple(row[cut] for row, cut in zip(self.factors, cuts, strict=True)))
        return Applicability((self.factors[0][cuts],))


def gaussian(sigmas: Sequence[float]) -> Applicability:
    """A Gaussian with these standard deviations along the axes, in samples. An axis with 0 is left alone."""
    return Applicability(
        tuple(sampled_gaussian(max(sigma, 0.1), math.ceil(_GAUSSIAN_REACH * sigma)) for sigma in sigmas)
    )


def radial(radius: float, spacing: Sequence[float], alpha: float = 0.0, beta: float = 2.0) -> Applicability:
    """r^-alpha cos^beta(pi r / (2 radius)) for r under `radius` (equation 4.22), r in units of `spacing`."""
    reaches = [np.ceil(radius / step) - 1 for step in spacing]
    axes = np.ix_(*(np.arange(-far, far + 1) * step for far, step in zip(reaches, spacing, strict=True)))
    distance = np.sqrt(reduce(np.add, (axis * axis for axis in axes)))
    taper = np.cos(np.pi / 2 * np.minimum(distance / radius, 1)) ** beta
    weights = np.maximum(distance, _POLE_DISTANCE * min(spacing)) ** -alpha * taper * (distance < radius)
    return Applicability((weights / weights.sum(),))
