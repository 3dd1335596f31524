"""A survey of a signal whose known samples are too scattered for whole patches.

Around each of many centres, a cubic is fitted to the nearest known samples. What the cubic explains stands
for a patch's low frequencies, and what it leaves for the high ones.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.sampling import spread_out
from pellucid.core.runtime.jit import kernel
from pellucid.core.signal import Floats

NEIGHBOURS = 28
TERMS = 10
# Far enough to find the neighbours where 1 sample in 30 is known, or along a single row.
_REACH = 20


@dataclass(frozen=True, eq=False)
class Scatter:
    """Groups of known samples that lie close together in a Y-X plane."""

    #: Flat indices, as (groups, NEIGHBOURS), nearest to the centre first.
    members: NDArray[np.int64]
    #: Rows that take a group's samples to the cubic's orthonormal coefficients: (groups, TERMS, NEIGHBOURS).
    #: They act on samples times `weights`. A term that the group's layout cannot show is all 0.
    bases: Floats
    #: The square root of each member's certainty.
    weights: Floats

    def energies(self, component: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each group's low and high energy for one degree of freedom, its mean, and how pinned it is."""
        samples = component.reshape(-1)[self.members]
        means = samples.mean(axis=1)
        ties = sum(
            (samples == end[:, None]).sum(axis=1) - 1 for end in (samples.min(axis=1), samples.max(axis=1))
        )
        weighted = (samples - means[:, None]) * self.weights
        coefficients = np.einsum("gtn,gn->gt", self.bases, weighted)
        residual = weighted - np.einsum("gtn,gt->gn", self.bases, coefficients)
        rank = self.bases.any(axis=2).sum(axis=1, dtype=np.float32)
        low = np.square(coefficients[:, 1:]).sum(axis=1) / np.maximum(rank - 1, 1)
        high = np.square(residual).sum(axis=1) / (NEIGHBOURS - rank)
        return low, high, means, np.minimum(ties / NEIGHBOURS, 1).astype(np.float32)


def sample_scatter(certainty: Floats, most: int) -> Scatter:
    """Up to `most` groups; the same ones whenever the arguments are."""
    known = np.flatnonzero(certainty)
    centres = known[spread_out(len(known), most)]
    members = np.full((len(centres), NEIGHBOURS), -1, np.int64)
    bases = np.zeros((len(centres), TERMS, NEIGHBOURS), np.float32)
    _gather(certainty.reshape(-1, *certainty.shape[-2:]), centres, _spiral(), members, bases)
    full = members[:, -1] >= 0
    return Scatter(members[full], bases[full], np.sqrt(certainty.reshape(-1)[members[full]]))


@cache
def _spiral() -> NDArray[np.int64]:
    steps = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1].reshape(2, -1).T
    return np.ascontiguousarray(steps[np.argsort(np.square(steps).sum(axis=1), kind="stable")], np.int64)


@kernel("void(f4[:, :, ::1], i8[::1], i8[:, ::1], i8[:, ::1], f4[:, :, ::1])")
def _gather(
    certainty: Floats,
    centres: NDArray[np.int64],
    spiral: NDArray[np.int64],
    members: NDArray[np.int64],
    bases: Floats,
) -> None:
    _, height, width = certainty.shape
    terms = np.empty((TERMS, NEIGHBOURS))
    for group in range(len(centres)):
        plane, row, column = (
            centres[group] // (height * width),
            centres[group] // width % height,
            centres[group] % width,
        )
        found = 0
        for step in range(len(spiral)):
            down, across = spiral[step, 0], spiral[step, 1]
            y, x = row + down, column + across
            if found == NEIGHBOURS:
                break
            if 0 <= y < height and 0 <= x < width and certainty[plane, y, x] > 0:
                members[group, found] = centres[group] + down * width + across
                terms[0, found] = np.sqrt(certainty[plane, y, x])
                for degree in range(1, 4):
                    start = degree * (degree + 1) // 2
                    for term in range(start, start + degree):
                        terms[term, found] = terms[term - degree, found] * down
                    terms[start + degree, found] = terms[start - 1, found] * across
                found += 1
        for term in range(TERMS if found == NEIGHBOURS else 0):  # Gram and Schmidt's orthogonalisation.
            before, after = 0.0, 0.0
            for index in range(NEIGHBOURS):
                before += terms[term, index] ** 2
            for earlier in range(term):
                overlap = 0.0
                for index in range(NEIGHBOURS):
                    overlap += terms[term, index] * terms[earlier, index]
                for index in range(NEIGHBOURS):
                    terms[term, index] -= overlap * terms[earlier, index]
            for index in range(NEIGHBOURS):
                after += terms[term, index] ** 2
            scale = 1 / np.sqrt(after) if after > 1e-10 * before else 0.0
            for index in range(NEIGHBOURS):
                terms[term, index] *= scale
                bases[group, term, index] = terms[term, index]
