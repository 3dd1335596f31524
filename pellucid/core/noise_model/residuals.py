"""What the network takes from a sample of tiles, and how much noise it judges them to hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.network import fitted
from pellucid.core.network.cells import BAND_SHARES, BANDS, CELL, as_cells
from pellucid.core.network.inputs import Overview, opponent, opponent_spectra
from pellucid.core.network.prediction import (
    Known,
    Prediction,
    channel_groups,
    plane_overview,
    predict,
    without_gaps,
)
from pellucid.core.network.vote import among, belief, doubt, likelier, mean_vote
from pellucid.core.noise import Table
from pellucid.core.noise_model.blank import blank_positions
from pellucid.core.noise_model.clipping import Clipping
from pellucid.core.noise_model.evidence import Evidence
from pellucid.core.noise_model.tile_sampling import Tiles, as_planes
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.signal import Floats, Signal

#: The side of a site. Brightness changes little within it, even across a filament.
SITE = 4

_TILES_IN_A_BATCH = 4
_TINY = np.float32(1e-30)
# A cell that is half texture counts for an eighth.
_PURITY_POWER = 3


@dataclass(frozen=True, eq=False)
class Residuals:
    """Arrays are shaped (channels, tiles, Y, X), at the resolution named."""

    tiles: Tiles
    positions: tuple[int, ...]
    #: The channels that were seen together.
    groups: list[slice]
    #: For each sample: what was given, what the network took from it, and the brightness that is left.
    given: Floats
    noise: Floats
    levels: Floats
    #: For each 2 by 2 samples: the squared error that the network expects.
    errors: Floats
    #: For each cell: the noise's power in each band, as (groups, brightness or colour, BANDS, tiles, Y, X).
    powers: Floats
    #: For each sample, without the channel axis: its certainty, or 0 in a cell that is partly blank.
    certainty: Floats
    has_blanks: bool
    #: For each cell, as (groups, tiles, Y, X): the chance of noise, or NaN where it is blank.
    votes: Floats
    #: As `powers`, of all that a cell holds.
    own_powers: Floats

    @property
    def are_colours(self) -> bool:
        return len(self.groups) < len(self.noise)

    def believed(self, floors: Table | None, *, vouched: bool = False) -> "Residuals":
        """With only the noise that the vote upholds, and no more than the network dared to act on.

        Planes of like floors vote together, unless the noise is `vouched` for.
        """
        noise, errors, powers = self.noise.copy(), self.errors.copy(), self.powers.copy()
        ballots = np.zeros(len(self.tiles)) if floors is None else np.rint(floors[self.tiles.planes])
        electorates = np.unique(ballots)[:, None] == ballots
        for voters in electorates:
            parts = zip(self.groups, self.understatement(voters), strict=True)
            for index, (group, understatement) in enumerate(parts):
                others = [
                    mean_vote(self.votes[index, each]) for each in electorates if not each[voters].any()
                ]
                vote = 1.0 if vouched else among(mean_vote(self.votes[index, voters]), others)
                if (share := belief(vote)) < 1:
                    errors[group, voters] += doubt(vote, share) * pooled(np.square(noise[group, voters]), 2)
                    noise[group, voters] *= share
                powers[index, :, :, voters] *= share**2 / max(understatement / fitted.MOST_UNDERSTATEMENT, 1)
        return replace(self, noise=noise, errors=errors, powers=powers)

    def understatement(self, tiles: NDArray[np.bool_]) -> Table:
        """For each group, the variance judged in pure cells over that of the residual in all.

        It is large where the network hesitates, or takes only some places for noise.
        """
        squares = pooled(np.square(self.noise[:, tiles]), CELL)[:, self.cell_certainty[tiles] > 0]
        taken = np.array([squares[group].mean(dtype=np.float64) for group in self.groups])
        judged = np.average(_cell_variances(self.powers)[:, tiles], (1, 2, 3), self.purity[:, tiles])
        return np.asarray(judged / (taken + 1e-60))

    @cached_property
    def cell_certainty(self) -> Floats:
        """The harmonic mean over a cell's known samples; 0 if there are none."""
        known = self.certainty > 0
        inverse = np.divide(
            1, self.certainty, out=np.zeros_like(self.certainty), where=self.certainty > 1e-30
        )
        return np.asarray(pooled(np.float32(1) * known, CELL) / (pooled(inverse, CELL) + _TINY))

    def cell_variances(self) -> Floats:
        """The mean over each group's channels, as (groups, tiles, Y, X)."""
        return _cell_variances(self.powers) * self.cell_certainty

    @cached_property
    def purity(self) -> Floats:
        """How far to trust each cell's verdict, as (groups, tiles, Y, X): less, the more else it holds.

        A cell that is quieter than the typical noise is pure, whether it has noise or none.
        """
        judged, usable = _cell_variances(self.powers), self.cell_certainty > 0
        noise = np.maximum(judged, np.median(judged[:, usable], axis=1)[:, None, None, None])
        own = _cell_variances(self.own_powers) + _TINY
        share = np.minimum(noise + _TINY, own) / own
        return np.asarray(usable * np.maximum(share**_PURITY_POWER, np.float32(1e-4)))

    def variance(self) -> float:
        """Over all channels and usable cells."""
        return float(np.average(self.cell_variances(), (1, 2, 3), self.purity).mean())

    def noise_shares(self) -> Floats:
        """For each group, the noise's share of what the typical cell holds."""
        shares = _cell_variances(self.powers) / (_cell_variances(self.own_powers) + _TINY)
        return np.asarray(np.median(shares[:, self.cell_certainty > 0], axis=1))

    def slope(self) -> float:
        """The logarithm of the noise's power in the lowest band over that in the highest."""
        powers = np.einsum("gkbtyx,gtyx->b", self.powers, self.purity.astype(np.float64)) + 1e-60
        return float(np.log(powers[0] / powers[-1]))

    def site_variances(self) -> Floats:
        """Each cell's variance, shared out over its channels and sites.

        For a least-squares estimate, the noise's variance is the residual's square plus the error's.
        """
        pattern: Floats = pooled(np.square(self.noise), SITE) + pooled(self.errors, SITE // 2)
        for group, variances in zip(self.groups, self.cell_variances(), strict=True):
            total = np.maximum(pooled(pattern[group].mean(axis=0), CELL // SITE), _TINY)
            pattern[group] *= repeated(variances / total, CELL // SITE)
        return pattern

    def site_piles(self) -> Floats:
        """The share of each site's cell that lies on the least or greatest value of its channel."""
        known = self.certainty > 0
        piled = [(given == given[known].min()) | (given == given[known].max()) for given in self.given]
        return repeated(pooled(np.array(piled, np.float32), CELL), CELL // SITE)

    def shown(self, clippings: Sequence[Clipping]) -> Floats:
        """The share of each site's variance that clipping has left."""
        if not any(clippings):
            return np.ones_like(self.noise[..., ::SITE, ::SITE])
        parts = zip(
            clippings, pooled(self.levels, SITE), self.site_variances(), self.site_piles(), strict=True
        )
        return np.array([clipping.shown(*channel) for clipping, *channel in parts])

    def unclipped(self, clippings: Sequence[Clipping]) -> "Residuals":
        """With the powers that the noise had before it was cut off."""
        shown = pooled(self.shown(clippings), CELL // SITE)
        by_group = np.array([shown[group].mean(axis=0) for group in self.groups])
        return replace(self, powers=self.powers / by_group[:, None, None])

    def evidence(self) -> list[Evidence]:
        usable = repeated(self.cell_certainty, CELL // SITE) > 0
        places = self.tiles.places(self.positions, SITE)[usable]
        purity = repeated(self.purity, CELL // SITE).repeat(len(self.noise) // len(self.powers), axis=0)
        parts = zip(pooled(self.levels, SITE), self.site_variances(), self.site_piles(), purity, strict=True)
        return [Evidence(places, *(part[usable] for part in channel)) for channel in parts]


def _cell_variances(powers: Floats) -> Floats:
    return np.asarray(np.einsum("gkb...,k,b->g...", powers, np.array([1, 2], np.float32), BAND_SHARES))


def cell_powers(channels: Floats, groups: list[slice]) -> Floats:
    """Of (channels, tiles, Y, X), shaped as `Residuals.powers`."""
    spectra = [opponent_spectra(as_cells(opponent(channels[group])))[1] for group in groups]
    return np.square(spectra).reshape(len(spectra), 2, BANDS, *spectra[0].shape[1:])


def pooled(array: NDArray[Any], side: int) -> NDArray[Any]:
    """The means of squares of this side, in the last two axes."""
    *rest, height, width = array.shape
    rows = array.reshape(*rest, height // side, side, width).sum(axis=-2)
    return np.asarray(np.einsum("...k->...", rows.reshape(*rows.shape[:-1], width // side, side)) / side**2)


def repeated(array: NDArray[Any], side: int) -> NDArray[Any]:
    return array.repeat(side, -1).repeat(side, -2)


def find_residuals(signal: Signal, tiles: Tiles, lag: int = 0) -> Residuals | None:
    """None if no cell is usable. With a `lag`, of the differences to the planes that many further on."""
    values = as_planes(signal.values, signal.ndim)
    weights = None if signal.certainty is None else as_planes(signal.certainty, signal.ndim)
    if lag:
        tiles = tiles.only(tiles.planes + lag < values.shape[1])
    given = tiles.of(values)
    certainty = np.ones(given.shape[1:], np.float32) if weights is None else tiles.of(weights)
    seen = given
    if lag:
        later = replace(tiles, planes=tiles.planes + lag)
        seen = (given - later.of(values)) * np.float32(np.sqrt(0.5))
        certainty = certainty if weights is None else np.minimum(certainty, later.of(weights))
    known = certainty > 0
    blank = blank_positions(seen) & known
    certainty *= repeated(pooled(blank.astype(np.float32), CELL) == 0, CELL)
    if not (usable := certainty.any(axis=(1, 2))).any():
        return None
    tiles, given, seen, known = tiles.only(usable), given[:, usable], seen[:, usable], known[usable]
    for index in np.flatnonzero(~known.all(axis=(1, 2))):
        seen[:, index] = without_gaps(seen[:, index], known[index])
        given[:, index] = without_gaps(given[:, index], known[index])
    groups = channel_groups(values, weights)
    noise, errors, powers, votes = _predictions(values, weights, tiles, groups, seen, lag)
    if signal.hints.get("is_raw"):
        votes = likelier(votes)
    # Half way between two frames, the noise has no part in that of their difference.
    levels = given - (seen * np.float32(np.sqrt(0.5)) if lag else noise)
    return Residuals(
        tiles,
        signal.shape,
        groups,
        given,
        noise,
        levels,
        errors,
        powers,
        certainty[usable],
        bool(blank.any()),
        votes,
        cell_powers(seen, groups),
    )


def _predictions(
    values: Floats, weights: Floats | None, tiles: Tiles, groups: list[slice], seen: Floats, lag: int
) -> tuple[Floats, Floats, Floats, Floats]:
    planes = np.unique(tiles.planes).tolist()

    def overview(group: slice, plane: int) -> Overview:
        known: Known = None if weights is None else (weights[plane] > 0) & (weights[plane + lag] > 0)
        if not lag:
            return plane_overview(values[group, plane], known)
        return plane_overview(
            (values[group, plane] - values[group, plane + lag]) * np.float32(0.5**0.5), known
        )

    overviews = {(group.start, plane): overview(group, plane) for group in groups for plane in planes}
    todo = [(group, index) for group in groups for index in range(len(tiles))]

    def work(batch: list[tuple[slice, int]]) -> Prediction:
        return predict([(seen[group, at], overviews[group.start, tiles.planes[at]]) for group, at in batch])

    batches = [todo[first : first + _TILES_IN_A_BATCH] for first in range(0, len(todo), _TILES_IN_A_BATCH)]
    found = parallel_map(work, batches)

    def joined(parts: list[Floats]) -> Floats:
        """As (groups x what each has, tiles, Y, X)."""
        whole = np.concatenate(parts)
        by_group = whole.reshape(len(groups), len(tiles), *whole.shape[1:]).swapaxes(1, 2)
        return np.ascontiguousarray(by_group).reshape(-1, len(tiles), *whole.shape[2:])

    spectra = joined([part.spectra for part in found])
    powers = np.square(spectra).reshape(len(groups), 2, BANDS, *spectra.shape[1:])
    votes = joined([part.votes[:, None] for part in found])
    return joined([part.noise for part in found]), joined([part.variance for part in found]), powers, votes
