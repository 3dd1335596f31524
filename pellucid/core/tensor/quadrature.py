"""Lognormal quadrature filters (Haglund 1992, sections 3.2.3 and 5.1.2).

Filter k passes R(|u|) (u . n_k / |u|)^2 on the side where u . n_k > 0. It is scaled so that the wave
A cos(u . x), along n_k and at the centre frequency, gives A exp(i u . x). So the phase is 0 on a bright
line, pi on a dark one, and -pi / 2 on an edge that rises along n_k.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.cosine import Grid, Spectrum
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.core.tensor.basis import MIRROR_PAIRS, MirrorPair

Complexes = NDArray[np.complex64]


@dataclass(frozen=True)
class Lognormal:
    """The radial function R (equation 3.16). The defaults are those of section 9.2."""

    #: In radians per unit of length.
    centre: float = math.pi / math.sqrt(8)
    #: In octaves, between the frequencies at which R is 1/2.
    bandwidth: float = 2.0

    def __call__(self, radius: Floats) -> Floats:
        distance = np.log(radius / np.float32(self.centre))
        exponent = distance * distance * np.float32(4 / (self.bandwidth**2 * math.log(2)))
        return np.asarray(np.exp(-np.minimum(exponent, np.float32(40))))  # Denormal numbers would be slow.

    def over_squared_radius(self, grid: Grid) -> Floats:
        """What all directions share. So does the fade, which thus bends no orientation or frequency."""
        squares = grid.squared_radius()
        gain = self(np.sqrt(squares)) * grid.fade(range(len(grid.sampled)))
        return np.asarray(gain / np.maximum(squares, np.float32(1e-12)))


@dataclass(frozen=True, eq=False)
class Mirrored:
    """The responses to a filter and to its mirror image: `shared` plus and minus `opposed`."""

    shared: Floats
    opposed: Floats | None

    def side(self, sign: int, rows: slice = slice(None)) -> Floats:
        if self.opposed is None:
            return self.shared[rows]
        return self.shared[rows] + self.opposed[rows] if sign > 0 else self.shared[rows] - self.opposed[rows]


def pair_responses(band: Spectrum, pair: MirrorPair) -> tuple[Mirrored, Mirrored]:
    """The real and imaginary responses, from a spectrum times `Lognormal.over_squared_radius`."""
    parts: list[Floats] = []

    def add(job: tuple[int, int, tuple[int, ...]]) -> None:
        parts.append(band.filtered(partial(_angular_part, pair, job[0], job[1]), job[2]))

    jobs = [(0, 1, ()), (1, 1, (pair.first,)), (0, -1, (pair.first, pair.second)), (1, -1, (pair.second,))]
    progress.steps(jobs[: 2 * len(pair.signs)], add)
    if len(parts) == 2:
        return Mirrored(parts[0], None), Mirrored(parts[1], None)
    return Mirrored(parts[0], parts[2]), Mirrored(parts[1], parts[3])


def _angular_part(pair: MirrorPair, imaginary: int, parity: int, grid: Grid) -> Floats:
    """The part of (u . n)^2, or of its odd twin, that has this parity along the pair's second axis."""
    along, across = pair.along * grid.frequency(pair.first), pair.across * grid.frequency(pair.second)
    if not imaginary:
        # Two sines stand for a product of two imaginary units: hence the minus.
        return along * along + across * across if parity > 0 else -2 * along * across
    plus, minus = along + across, along - across
    return np.asarray((plus * plus + parity * minus * np.abs(minus)) / 2, np.float32)


def response_variances(grid: Grid, power: Floats, radial: Lognormal) -> NDArray[np.float64]:
    """The mean of |response|^2 for each filter, to noise that has this power on a `Grid.survey`."""
    passed = np.square(radial.over_squared_radius(grid), dtype=np.float64) * power
    variances = []
    for pair in MIRROR_PAIRS[len(grid.sampled)]:
        along, across = pair.along * grid.frequency(pair.first), pair.across * grid.frequency(pair.second)
        variances += [np.mean(passed * ((along + across) ** 4 + (along - across) ** 4))] * len(pair.signs)
    return np.array(variances)
