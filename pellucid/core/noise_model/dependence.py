"""What the noise's variance depends on: a product of one factor each for brightness, slice and place.

The factors are fitted in turn, each to what the others leave. One that explains no more than chance would is
dropped.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pellucid.core.network import fitted
from pellucid.core.noise import Table
from pellucid.core.noise_model.evidence import Evidence
from pellucid.core.noise_model.variation import PlaceGrid

Cause = Literal["slice", "brightness", "place"]

#: A site counts as at most this many times its expected variance. Counts of under one photon reach it.
MOST_RATIO = 6.0
#: No factor is less than this share of the mean one: what has no noise is treated as having a trace.
LEAST_FACTOR = 1e-3

# The fit ends after so many rounds, or once one changes the sites' variances by an RMS share under this.
_ROUNDS, _CONVERGED = 14, 0.005
_MOST_RANGES, _SITES_IN_A_RANGE = 24, 40


@dataclass(frozen=True, eq=False)
class Profile:
    """The mean of a factor in some ranges of what it depends on."""

    centres: Table
    factors: Table
    #: The number of sites in each, and the sum of their weights.
    sites: Table
    weights: Table

    def at(self, values: NDArray[Any]) -> Table:
        return np.asarray(np.interp(values, self.centres, self.factors))


class _Ranges:
    """Sites grouped by a value: half by its rank and half by its size, so rare extremes get ranges too."""

    def __init__(self, values: NDArray[Any], weights: NDArray[Any]) -> None:
        count = min(max(len(values) // (4 * _SITES_IN_A_RANGE), 1), _MOST_RANGES)
        ordered = np.sort(values).astype(np.float64)
        reach = (np.arange(len(values)) / len(values) + (ordered - ordered[0]) / (np.ptp(ordered) or 1)) / 2
        ends = np.searchsorted(reach, np.arange(1, count) / count)
        borders, last = [], 0
        for end in ends:
            if min(end - last, len(values) - end) >= _SITES_IN_A_RANGE and ordered[end] > ordered[last]:
                borders.append(ordered[last := end])
        self._labels = np.searchsorted(borders, values, "right")
        self._counts = np.bincount(self._labels).astype(np.float64)
        self._weights, self._totals = weights, np.bincount(self._labels, weights).astype(np.float64)
        self._centres = self._means(values)

    def profile(self, ratios: Table) -> Profile:
        means = self._means(ratios)
        return Profile(
            self._centres,
            np.maximum(means / np.average(means, weights=self._counts), LEAST_FACTOR),
            self._counts,
            self._totals,
        )

    def _means(self, values: NDArray[Any]) -> Table:
        return np.asarray(np.bincount(self._labels, values * self._weights) / self._totals)


@dataclass(eq=False)
class Dependence:
    """Factors have a mean of about 1 over the sites."""

    #: For each channel, with all factors at 1.
    variances: Table
    #: For each channel, where brightness matters.
    brightness: list[Profile] | None = None
    #: For each plane.
    slices: Table | None = None
    #: For each node of the grid.
    places: Table | None = None
    #: The variance that this gives each site.
    expected: Table = field(default_factory=lambda: np.ones(0))


class Backfitting:
    """Sites of all channels are held end to end."""

    def __init__(self, evidence: Sequence[Evidence], grid: PlaceGrid, floors: Table | None) -> None:
        self._channels = np.repeat(np.arange(len(evidence)), [len(part) for part in evidence])
        self._variances = np.concatenate([part.variances for part in evidence]).astype(np.float64) + 1e-30
        self._levels, self._grid, self._floors = [part.levels for part in evidence], grid, floors
        self._brightness_ranges = [_Ranges(part.levels, part.weights) for part in evidence]
        self._weights = np.concatenate([part.weights for part in evidence]).astype(np.float64)
        self._planes, self._nodes = grid.locate(np.concatenate([part.places for part in evidence]))
        self._floor_ranges = None if floors is None else _Ranges(floors[self._planes], self._weights)

    def fit(self, causes: Sequence[Cause]) -> Dependence:
        found = Dependence(self._channel_means(self._variances))
        factors = {cause: np.ones_like(self._variances) for cause in causes}
        ratios = self._variances / found.variances[self._channels]
        for _ in range(_ROUNDS):
            before = ratios.copy()
            for cause in causes:
                renewed = self._factor(cause, np.minimum(ratios, MOST_RATIO) * factors[cause], found)
                ratios *= factors[cause] / renewed
                factors[cause] = renewed
            change = self._channel_means(np.minimum(ratios, MOST_RATIO))
            found.variances *= change
            ratios /= change[self._channels]
            if np.mean(np.square(ratios / before - 1)) < _CONVERGED**2:
                break
        found.expected = self._variances / ratios
        return found

    def losses(self, found: Dependence, causes: Sequence[Cause]) -> dict[Cause, tuple[float, Dependence]]:
        """How far the fit strays without each cause, and that fit. One cause may stand in for another."""
        fits = {cause: self.fit([other for other in causes if other != cause]) for cause in causes}
        return {cause: (_scatter(found.expected / fit.expected), fit) for cause, fit in fits.items()}

    def _channel_means(self, values: Table) -> Table:
        return np.asarray(
            np.bincount(self._channels, values * self._weights) / np.bincount(self._channels, self._weights)
        )

    def _factor(self, cause: Cause, ratios: Table, found: Dependence) -> Table:
        """Note the best factor for these ratios in `found`, and give it at the sites."""
        if cause == "place":
            surface = self._grid.smooth(self._nodes, ratios / ratios.mean(), self._weights)
            found.places = np.maximum(surface / surface.ravel()[self._nodes].mean(), LEAST_FACTOR)
            return np.asarray(found.places.ravel()[self._nodes])
        if cause == "slice":
            assert self._floors is not None
            assert self._floor_ranges is not None
            profile = self._floor_ranges.profile(ratios)
            found.slices = np.exp(np.interp(self._floors, profile.centres, np.log(profile.factors)))
            return np.asarray(found.slices[self._planes])
        parts = np.split(ratios, np.cumsum([len(levels) for levels in self._levels])[:-1])
        found.brightness = [
            ranges.profile(part) for ranges, part in zip(self._brightness_ranges, parts, strict=True)
        ]
        return np.concatenate([*map(Profile.at, found.brightness, self._levels)])


def _scatter(factors: Table) -> float:
    """The RMS error of taking them all for 1, as a ratio: rare bright places count, and so do silent ones."""
    return float(np.sqrt(np.mean(np.maximum(factors - 1, -np.log(factors)) ** 2)))


def quick_scatter(evidence: Evidence, grid: PlaceGrid | None = None) -> float:
    """The greatest scatter that any one cause explains: brightness, and with a grid place and slice."""
    ratios = evidence.variances.astype(np.float64) + 1e-30
    profiles = [_Ranges(evidence.levels, evidence.weights).profile(ratios)]
    scatters = []
    if grid is not None:
        planes, nodes = grid.locate(evidence.places)
        profiles.append(_Ranges(planes, evidence.weights).profile(ratios))
        surface = grid.smooth(nodes, ratios / ratios.mean(), evidence.weights.astype(np.float64))
        scatters.append(_scatter(np.maximum(surface.ravel()[nodes], LEAST_FACTOR)))
    return max(scatters + [_scatter(part.factors.repeat(part.sites.astype(np.int64))) for part in profiles])


def find_dependence(
    evidence: Sequence[Evidence],
    grid: PlaceGrid,
    floors: Table | None,
    named: Sequence[Cause] | None = None,
    *,
    trained: bool = True,
) -> Dependence:
    """On the causes that are `named`, or else on those that matter. Every channel must have sites."""
    fitting = Backfitting(evidence, grid, floors)
    if named is not None:
        return fitting.fit(named)
    chance: dict[Cause, float] = {"brightness": fitted.BRIGHTNESS_SCATTER, "place": fitted.PLACE_SCATTER}
    if floors is not None:
        chance = {"slice": fitted.SLICE_SCATTER, **chance}
    if not trained:
        chance = dict.fromkeys(chance, fitted.UNTRAINED_SCATTER)
    found = fitting.fit(list(chance))
    while chance:
        losses = fitting.losses(found, list(chance))
        excess, weakest = min((loss / chance[cause], cause) for cause, (loss, _) in losses.items())
        if excess > 1:
            break
        found = losses[weakest][1]
        del chance[weakest]
    return found
