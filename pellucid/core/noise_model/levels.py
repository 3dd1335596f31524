"""The noise's level within groups of neighbourhoods, such as those of one brightness or one place."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.noise_model.floor import class_energies, find_floor
from pellucid.core.noise_model.readings import Readings
from pellucid.core.noise_model.shapes import Table
from pellucid.core.signal import Floats

# The share of each group that is read: its quietest.
_QUIET_SHARE = 0.3
_FEWEST_MEMBERS = 10
# Where the quietest rank this much above their reading, they are texture. White noise gives about 0.7.
_PURITY = (0.95, 1.4)
# Scattered groups rank by fewer degrees of freedom, so their quietest are lower, and hide more texture.
_SCATTERED_RANKING = 1.8
# Texture must not raise the noise, but may show that it is low: such groups are held to these limits only.
_LENIENT_PURITY = (1.5, 3.0)


@dataclass(frozen=True, eq=False)
class Groups:
    """One entry for each group that has enough members."""

    labels: NDArray[np.int64]
    #: The logarithm of the noise's variance, up to a constant. Texture can only raise it.
    logs: Table
    #: From 0, where the group shows texture only, to 1.
    weights: Table
    #: The mean brightness of the members that were read.
    means: Table


@dataclass(frozen=True, eq=False)
class Levels:
    """Two independent measures of each neighbourhood's noise: one to rank by, and one to read."""

    ranking: Floats
    reading: Floats
    means: Floats
    #: Whether the noise is white, so that texture gives itself away by its spectrum.
    white: bool
    #: What to rank by instead, where `ranking` is not independent of `reading`.
    order: NDArray[Any] | None = None

    @classmethod
    def of(cls, readings: Readings, *, white: bool) -> "Levels":
        if readings.counted:
            ratios = readings.low / np.maximum(readings.high, np.float32(1e-30))
            return cls(readings.low, (readings.low + readings.high) / 2, readings.means, True, ratios)
        if readings.scattered:
            return cls(
                readings.low * np.float32(_SCATTERED_RANKING), readings.high, readings.means, white=True
            )
        if white or readings.energies is None:
            return cls(readings.low, readings.high, readings.means, white=True)
        classes = class_energies(readings.energies, find_floor(readings.energies, (0.3,)).variances)
        return cls(classes[1] + classes[2], classes[0] + classes[3], readings.means, white=False)

    def divided(self, variances: NDArray[Any]) -> "Levels":
        scale = (1 / variances).astype(np.float32)
        return replace(self, ranking=self.ranking * scale, reading=self.reading * scale)

    def scatter(self) -> float:
        """How widely the logarithms of the readings that look like noise spread."""
        like_noise = (self.ranking <= 1.2 * self.reading) & (self.reading > 0)
        return float(np.log(self.reading[like_noise]).std()) if like_noise.any() else 0.0

    def grouped(self, labels: NDArray[np.int64]) -> Groups:
        by_ranking = np.argsort(self.ranking if self.order is None else self.order)
        order = by_ranking[np.argsort(labels[by_ranking].astype(np.int16), kind="stable")]
        counts, ordered = np.bincount(labels), labels[order]
        ranks = np.arange(len(order)) - (np.cumsum(counts) - counts)[ordered]
        quiet = order[ranks < _QUIET_SHARE * counts[ordered]]
        sizes = np.maximum(np.bincount(labels[quiet]), 1)
        ranking, reading, means = (
            np.bincount(labels[quiet], part[quiet]) / sizes
            for part in (self.ranking, self.reading, self.means)
        )
        found = np.flatnonzero((counts >= _FEWEST_MEMBERS) & (reading > 0))
        logs = np.log(reading[found])
        return Groups(found, logs, _weights(ranking[found] / reading[found], logs), means[found])


def _weights(ratios: Table, logs: Table) -> Table:
    strict, lenient = (np.interp(ratios, limits, (1, 0)) for limits in (_PURITY, _LENIENT_PURITY))
    if not (pure := strict > 0.5).any():
        return np.asarray(lenient)
    return np.where(logs < np.median(logs[pure]), lenient, strict)
