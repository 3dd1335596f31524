"""The filter directions and their dual tensor basis (Haglund 1992, equations 5.2, 7.2 and 10.2)."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.packing import elements


@dataclass(frozen=True)
class MirrorPair:
    """The directions with `along` on axis `first` and +- `across` on axis `second`: one if that is 0."""

    first: int
    second: int
    along: float
    across: float

    @property
    def signs(self) -> tuple[int, ...]:
        return (1, -1) if self.across else (1,)

    def direction(self, sign: int, ndim: int) -> NDArray[np.float64]:
        vector = np.zeros(ndim)
        vector[self.first], vector[self.second] = self.along, sign * self.across
        return vector


_ICOSAHEDRON = math.atan(2 / (1 + math.sqrt(5)))

#: Half of the vertices of a hexagon, an icosahedron and a 24-cell, by the number of dimensions.
MIRROR_PAIRS = {
    2: (MirrorPair(1, 0, 1.0, 0.0), MirrorPair(0, 1, math.sqrt(0.75), 0.5)),
    3: tuple(MirrorPair(i, (i + 2) % 3, math.cos(_ICOSAHEDRON), math.sin(_ICOSAHEDRON)) for i in range(3)),
    4: tuple(MirrorPair(i, j, 0.5**0.5, 0.5**0.5) for i, j in itertools.combinations(range(4), 2)),
}


def directions(ndim: int) -> NDArray[np.float64]:
    """The 3, 6 or 12 unit vectors n_k, as rows."""
    return np.array([pair.direction(sign, ndim) for pair in MIRROR_PAIRS[ndim] for sign in pair.signs])


def dual_basis(ndim: int) -> NDArray[np.float64]:
    """The packed tensors M_k, as rows, for which the sum of (n_k' T n_k) M_k is T (equations 5.4, 10.4)."""
    vectors = directions(ndim)
    columns = [vectors[:, i] * vectors[:, j] - (i == j) / (ndim + 2) for i, j in elements(ndim)]
    return np.stack(columns, axis=1) * (ndim * (ndim + 2) / (2 * len(vectors)))
