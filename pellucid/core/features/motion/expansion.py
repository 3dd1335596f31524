"""The focus of expansion and relative depth, for a camera that does not turn (Haglund 1992, chapter 8)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.features.evidence import share, weighted_mean
from pellucid.core.features.motion.pyramid import TOLERANCE
from pellucid.core.filters.sampling import spread_out
from pellucid.core.signal import Floats

_MOST_VECTORS = 20_000
_ROUNDS = 6
# In half diagonals from the middle. A focus farther out cannot be told from none: the camera moves sideways.
_FARTHEST = 20.0


@dataclass(frozen=True)
class Heading:
    """The flow at x, from the middle, is `rate * x + drift` over the depth there."""

    rate: float
    drift: NDArray[np.float64]
    shape: tuple[int, ...]
    #: From 0 to 1: the share of the certain flow that follows this law.
    agreement: float

    @property
    def focus(self) -> NDArray[np.float64] | None:
        """As indices y and x."""
        if np.hypot(*self.drift) >= _FARTHEST * abs(self.rate) * math.hypot(*self.shape) / 2:
            return None
        return np.asarray((np.array(self.shape) - 1) / 2 - self.drift / self.rate)

    def depth(self, flow: Floats, certainty: Floats) -> tuple[Floats, Floats]:
        """The depth in one frame over its typical one (equations 8.6 and 8.7), and its certainty."""
        places = np.indices(self.shape) - (np.array(self.shape)[:, None, None] - 1) / 2
        unit = (self.rate * places + self.drift[:, None, None]).astype(np.float32)
        size = np.hypot(*unit)
        along, across = (
            share(part, size) for part in ((flow * unit).sum(axis=0), flow[0] * unit[1] - flow[1] * unit[0])
        )
        along = np.maximum(along, 0)
        trust = certainty * along**2 / (along**2 + 25 * across**2 + np.float32(TOLERANCE**2))
        depth = size / np.maximum(along, np.float32(TOLERANCE / 10))
        typical = np.exp(weighted_mean(np.log(depth + np.float32(1e-9)), trust))
        return np.asarray(depth / np.float32(typical)), trust


def find_heading(flow: Floats, certainty: Floats) -> Heading:
    """Solve equation 8.4 for flow shaped (2, T, Y, X), in a form that allows a focus at infinity.

    Vectors that stray from the solution, as on things that move by themselves, lose their weight.
    """
    shape, picks = certainty.shape[1:], spread_out(certainty.size, _MOST_VECTORS)
    where, radius = np.unravel_index(picks, certainty.shape), math.hypot(*shape) / 2
    places = (np.array(where[1:]) - (np.array(shape)[:, None] - 1) / 2) / radius
    vectors, known = (
        flow.reshape(2, -1)[:, picks].astype(np.float64),
        certainty[where].astype(np.float64) ** 2,
    )
    rows = np.stack([places[1] * vectors[0] - places[0] * vectors[1], -vectors[1], vectors[0]])
    weights, speeds = known, np.hypot(*vectors)
    for _ in range(_ROUNDS):
        solution = np.linalg.eigh(np.einsum("in,jn->ij", rows * weights, rows))[1][:, 0]
        unit = solution[0] * places + solution[1:, None]
        size = np.hypot(*unit) + 1e-9
        along, across = (vectors * unit).sum(axis=0) / size, np.einsum("i,in->n", solution, rows) / size
        typical = np.sum(known * np.abs(across)) / (known.sum() + 1e-30) + 1e-3
        weights = known / (1 + (across / typical) ** 2) ** 2
    sign = 1.0 if np.sum(weights * along) >= 0 else -1.0
    agreement = np.sum(known * speeds * (sign * along > 0.95 * speeds)) / (
        np.sum(known * (speeds + TOLERANCE / 10)) + 1e-30
    )
    return Heading(sign * float(solution[0]) / radius, sign * solution[1:], shape, float(agreement))
