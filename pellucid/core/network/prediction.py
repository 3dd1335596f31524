"""Running the network on tiles and on whole planes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.context import Context
from pellucid.core.filters.sampling import spread_out
from pellucid.core.network.cells import CELL, as_cells
from pellucid.core.network.inputs import (
    SPECTRUM,
    Overview,
    from_opponent,
    network_inputs,
    overview,
    with_nearest_known,
)
from pellucid.core.network.session import session
from pellucid.core.network.vote import belief, doubt, mean_vote
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.tiling import Region, Tile, tiles
from pellucid.core.signal import Floats

Known = NDArray[np.bool_] | None

_OVERVIEW_CELLS = 512
_SURVEYED_STEPS = 4096
# The simulated colour pictures seldom exceed this ratio between their channels.
_MOST_CONTRAST_RATIO = 4
# Beyond this halo, what the network sees changes its answer by less than a hundredth of the noise.
_TILE, _HALO = 768, 32


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays are shaped (tiles, channels, Y, X)."""

    noise: Floats
    #: The squared error that is left without the noise, for each 2 by 2 samples.
    variance: Floats
    #: The noise's spectrum in each cell, in place of the channels.
    spectra: Floats
    #: For each cell, without the channel axis: the chance that it has noise at all. NaN where it is blank.
    votes: Floats


def channel_groups(planes: Floats, certainty: NDArray[Any] | None) -> list[slice]:
    """What the network sees together, of (channels, planes, Y, X): colours at once, and others one by one.

    Three channels are colours unless one has far less contrast, which the others' noise would then drown.
    """
    singles = [slice(index, index + 1) for index in range(len(planes))]
    if len(planes) != 3:
        return singles
    flat = planes.reshape(3, -1)
    places = spread_out(flat.shape[1] - 1, _SURVEYED_STEPS)
    if certainty is not None:
        places = places[np.logical_and(certainty.ravel()[places], certainty.ravel()[places + 1])]
    steps = np.abs(flat[:, places + 1] - flat[:, places]).sum(axis=1, dtype=np.float64)
    return [slice(0, 3)] if steps.max() <= _MOST_CONTRAST_RATIO * steps.min() else singles


def predict(seen: Sequence[tuple[Floats, Overview]]) -> Prediction:
    """For tiles of one shape, in whole cells and without gaps, each with the overview of its plane."""
    details, contexts = zip(*(network_inputs(tile, whole) for tile, whole in seen), strict=True)
    channels = len(seen[0][0])
    noise, variance, spectra, odds = session(channels).run(
        None, {"detail": np.stack(details)[:, :channels], "context": np.stack(contexts)}
    )
    is_blank = ~np.stack(contexts)[:, :SPECTRUM].any(axis=1)
    votes = np.where(is_blank, np.float32(np.nan), scipy.special.expit(odds[:, 0]))
    if channels == 1:
        return Prediction(noise, variance.mean(axis=1, keepdims=True), spectra, votes)
    return Prediction(from_opponent(noise.swapaxes(0, 1)).swapaxes(0, 1), variance, spectra, votes)


def plane_overview(plane: Floats, known: Known) -> Overview:
    """Of channels (channels, Y, X), from a sample of their cells. Something must be known."""
    if min(plane.shape[1:]) < CELL:
        plane, known = _in_whole_cells(without_gaps(plane, known)), None
    cells = as_cells(plane)
    if known is None:
        rows, columns = np.divmod(spread_out(cells[0, ..., 0, 0].size, _OVERVIEW_CELLS), cells.shape[2])
        return overview(cells[:, rows, columns])
    counts = as_cells(known).sum(axis=(2, 3))
    if not counts.any():  # All that is known lies beyond the last whole cell.
        return plane_overview(without_gaps(plane, known), None)
    best = np.flatnonzero(counts >= counts.max() / 2)
    rows, columns = np.divmod(best[spread_out(len(best), _OVERVIEW_CELLS)], counts.shape[1])
    strip = cells[:, rows, columns].reshape(len(plane), -1, CELL)
    strip = without_gaps(strip, as_cells(known)[rows, columns].reshape(-1, CELL))
    return overview(strip.reshape(len(plane), -1, CELL, CELL))


def predict_planes(
    planes: Floats, known: Known, strength: float, *, vouched: bool = False, context: Context | None = None
) -> tuple[Floats, Floats]:
    """What to take from (channels, planes, Y, X), and the squared error that is then left.

    That is the share `strength` of the noise, in the planes whose cells vote for noise, or in all if it is
    `vouched` for. With a `context`, a piece of one plane is told the overview of all of it.
    """
    noise, variance = np.zeros_like(planes), np.zeros_like(planes)
    shown = [index for index in range(planes.shape[1]) if known is None or known[index].any()]
    parts = [(group, index) for group in channel_groups(planes, known) for index in shown]
    cuts = tiles(planes.shape[2:], _TILE, _HALO, CELL)

    def mask(index: int, region: Region = ()) -> Known:
        return None if known is None else known[index][region]

    def work(item: tuple[tuple[slice, int], Overview, Tile]) -> Floats:
        (group, index), whole, tile = item
        if (core := mask(index, tile.core)) is not None and not core.any():
            return np.empty(0, np.float32)
        given = without_gaps(planes[group, index][:, *tile.outer], mask(index, tile.outer))
        found = predict([(_in_whole_cells(given), whole)])
        noise[group, index][:, *tile.core] = found.noise[0][:, *tile.inner]
        variance[group, index][:, *tile.core] = found.variance[0].repeat(2, 2).repeat(2, 1)[:, *tile.inner]
        cells = tuple(slice(part.start // CELL, -(-part.stop // CELL)) for part in tile.inner)
        return np.ravel(found.votes[0][cells])

    def overview_of(part: tuple[slice, int]) -> Overview:
        own = partial(plane_overview, planes[part], mask(part[1]))
        return own() if context is None or planes.shape[1] > 1 else context.settled(f"overview {part}", own)

    overviews = [*map(overview_of, parts)]
    votes = parallel_map(
        work, [(*part, tile) for part in zip(parts, overviews, strict=True) for tile in cuts]
    )
    for number, part in enumerate(parts):
        vote = (
            1.0
            if vouched
            else mean_vote(np.concatenate(votes[number * len(cuts) : (number + 1) * len(cuts)]))
        )
        if (removed := strength * belief(vote)) < 1:
            variance[part] += np.float32(doubt(vote, removed)) * np.square(noise[part])
            noise[part] *= np.float32(removed)
    return noise, variance


def without_gaps(channels: Floats, known: Known) -> Floats:
    return channels if known is None or known.all() else with_nearest_known(channels, known)


def _in_whole_cells(channels: Floats) -> Floats:
    margins = [(0, 0), *((0, -length % CELL) for length in channels.shape[1:])]
    return np.pad(channels, margins, "symmetric") if np.any(margins) else channels
