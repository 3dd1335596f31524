"""Choosing how much to smooth, by trying it on a few crops and estimating the error without the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.channels.coding import wrap
from pellucid.core.filters.sampling import spread_out
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats

# By the number of dimensions: how many crops, and their shape.
_CROPS = {2: (14, (56, 56)), 3: (6, (12, 28, 28))}
# Samples this near a crop's cut side are not judged.
_SEAM = 5
# The nudge that measures how far the result follows the data, over the noise. A smaller one would miss the
# jumps from mode to mode.
_NUDGE = 0.4
# Samples of less weight say too little about the error.
_LEAST_WEIGHT = 0.05
# The share of the samples that cross-validation holds out: enough to judge by, and too few to be missed.
_HELD_OUT = 0.125
# Smoothing that removes less than this share of the noise's energy, 0.1 dB, is not worth its time.
_LEAST_GAIN = 0.02


class Crops:
    """Crops spread over the known samples and laid side by side, or else all of a small signal."""

    def __init__(self, shape: tuple[int, ...], certainty: Floats | None) -> None:
        count, sides = _CROPS[len(shape)]
        self._regions: list[tuple[Any, ...]] = [(...,)]
        sizes, number = np.array(shape), 1
        if math.prod(shape) > count * math.prod(sides):
            sizes = np.minimum(sides, shape)
            known = None if certainty is None else np.flatnonzero(certainty)
            picks = spread_out(math.prod(shape) if known is None else len(known), count)
            centres = np.transpose(np.unravel_index(picks if known is None else known[picks], shape))
            starts = np.clip(centres - sizes // 2, 0, shape - sizes)
            self._regions, number = (
                [(..., *map(slice, start, start + sizes)) for start in starts],
                len(starts),
            )
        # Side by side, even a crop of the whole width has seams.
        is_cut = (sizes < shape) | (np.arange(len(shape)) == len(shape) - 1) & (number > 1)
        margins = np.minimum(_SEAM, sizes // 4) * is_cut
        self.judged = np.tile(np.pad(np.ones(sizes - 2 * margins, bool), margins[:, None]), number)

    def of(self, array: Floats) -> Floats:
        return np.concatenate([array[region] for region in self._regions], axis=-1)


@dataclass(frozen=True, eq=False)
class RiskEstimator:
    """One component's crops, with a measure of risk that rises with a smoother's error."""

    values: Floats
    weights: Floats
    #: What a smoother is given: among outliers, some samples are held out.
    given_weights: Floats
    judged: NDArray[np.bool_]
    #: The noise of a sample of weight 1.
    sigma: float
    period: float

    @classmethod
    def on(
        cls, crops: Crops, values: Floats, weights: Floats, sigma: float, period: float, *, outliers: bool
    ) -> "RiskEstimator":
        values, weights = crops.of(values), crops.of(weights)
        judged, given = crops.judged & (weights > _LEAST_WEIGHT), weights
        if outliers:
            judged &= np.random.default_rng(0).random(values.shape) < _HELD_OUT
            given = np.where(judged, np.float32(1e-9), weights)
        return cls(values, weights, given, judged, sigma, period)

    @property
    def has_outliers(self) -> bool:
        return self.given_weights is not self.weights

    def is_worthwhile(self, risk: float) -> bool:
        """Whether a smoother of this risk leaves less error than the data has."""
        energy = self.sigma**2 * np.count_nonzero(self.judged)
        return self.has_outliers or bool(risk < (2 - _LEAST_GAIN) * energy)

    def risk(self, smooth: Callable[[Floats], Floats]) -> float:
        """Stein's estimate of the squared error, or among outliers a robust cross-validation."""
        result = smooth(self.values)
        squares = self.weights * wrap(result - self.values, self.period) ** 2
        if self.has_outliers:
            return float(np.sum(np.sqrt(squares + np.float32(self.sigma**2)), where=self.judged, dtype=float))
        signs = 2 * np.random.default_rng(0).integers(2, size=result.shape).astype(np.float32) - 1
        moved = wrap(smooth(self.values + np.float32(_NUDGE * self.sigma) * signs) - result, self.period)
        return float(
            np.sum(
                squares + np.float32(2 * self.sigma / _NUDGE) * signs * moved, where=self.judged, dtype=float
            )
        )


def least_risk(
    risk: Callable[[float, float], float], widths: Sequence[float], spacings: Sequence[float]
) -> tuple[float, float, float]:
    """The width, spacing and risk at the end of a walk downhill, with the width refined between its rungs.

    Where there is no choice, nothing is tried, and the risk is minus infinity.
    """

    @cache
    def at(place: tuple[int, int]) -> float:
        if not (0 <= place[0] < len(widths) and 0 <= place[1] < len(spacings)):
            return math.inf
        with progress.uncounted():
            return risk(widths[place[0]], spacings[place[1]])

    i, j = (len(widths) - 1) // 3, len(spacings) // 2
    if len(widths) * len(spacings) == 1:
        return widths[0], spacings[0], -math.inf
    while (best := min([(i, j), (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)], key=at)) != (i, j):
        i, j = best
    below, above = at((i - 1, j)) - at(best), at((i + 1, j)) - at(best)
    offset = (below - above) / (below + above) / 2 if 0 < below + above < math.inf else 0.0
    return float(np.exp(np.interp(i + offset, range(len(widths)), np.log(widths)))), spacings[j], at(best)
