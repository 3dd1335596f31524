"""Solving the normal equations at many positions at once, with fewer functions where they are singular."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.normalized.applicability import Doubles
from pellucid.core.runtime.jit import kernel

# A function counts as dependent on those before it when they leave less than this share of its energy.
# Rounding errors of float32 data are then magnified by 300 at most.
_LEAST_PIVOT = 1e-5
_LEAST_ENERGY = 1e-250
_RUN = 64


@dataclass(frozen=True, eq=False)
class Solution:
    """Each array has the positions as its last axis."""

    #: Shaped (functions, channels, positions); 0 for a function that was given up.
    coefficients: Doubles
    #: For each function, the energy that those before it do not explain; 0 if it was given up.
    pivots: Doubles
    #: The first diagonal entry of the inverse of what is left of the Gram matrix.
    leverage: Doubles


def solve(products: Doubles, gram: NDArray[np.int64], projections: Doubles, tiers: Sequence[int]) -> Solution:
    """Solve `products[gram] x = projections` at each position. `projections` is overwritten.

    `tiers` gives each function a rising number. Where one function is dependent on those before it, all of
    its tier and of later tiers are given up.
    """
    count = products.shape[1]
    solution = Solution(projections, np.empty((len(gram), count)), np.zeros(count))
    starts = np.searchsorted(tiers, tiers)
    _solve_runs(products, gram, starts, projections, solution.pivots, solution.leverage)
    return solution


@kernel("void(f8[:, ::1], i8[:, ::1], i8[::1], f8[:, :, ::1], f8[:, ::1], f8[::1])")
def _solve_runs(
    products: Doubles,
    gram: NDArray[np.int64],
    tier_starts: NDArray[np.int64],
    sides: Doubles,
    pivots: Doubles,
    leverage: Doubles,
) -> None:
    """Gaussian elimination on the upper triangle, with the positions as the innermost loop.

    The right-hand sides are further columns, the last of them being the first unit vector.
    """
    size, channels, total = sides.shape
    columns = size + channels + 1
    system, inverse, kept = np.zeros((size, columns, _RUN)), np.zeros((size, _RUN)), np.empty(_RUN, np.int64)
    for first in range(0, total, _RUN):
        count = min(_RUN, total - first)
        for row in range(size):
            for column in range(row, columns - 1):
                given = products[gram[row, column]] if column < size else sides[row, column - size]
                source, target = given[first:], system[row, column]
                for x in range(count):
                    target[x] = source[x]
            for x in range(_RUN):
                system[row, columns - 1, x], kept[x] = row == 0, size
        for row in range(size):
            energy = products[gram[row, row], first:]
            for x in range(count):
                sound = system[row, row, x] > _LEAST_PIVOT * energy[x] + _LEAST_ENERGY
                inverse[row, x] = 1 / system[row, row, x] if sound else 0.0
                kept[x] = kept[x] if sound else min(kept[x], tier_starts[row])
            for below in range(row + 1, size):
                factor, scale = system[row, below], inverse[row]
                for column in range(below, columns):
                    source, target = system[row, column], system[below, column]
                    for x in range(_RUN):
                        target[x] -= factor[x] * scale[x] * source[x]
        for row in range(size - 1, -1, -1):
            for x in range(count):
                pivots[row, first + x] = system[row, row, x] if row < kept[x] else 0.0
            for column in range(size, columns):
                target = system[row, column]
                for later in range(row + 1, size):
                    factor, source = system[row, later], system[later, column]
                    for x in range(_RUN):
                        target[x] -= factor[x] * source[x]
                out = sides[row, column - size, first:] if column < columns - 1 else leverage[first:]
                for x in range(count):
                    out[x] = target[x] = target[x] * inverse[row, x] if row < kept[x] else 0.0
