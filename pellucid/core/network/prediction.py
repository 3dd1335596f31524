"""Running the network on tiles and on whole planes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.context import Context
from pellucid.core.filters.sampling import spread_out
from pellucid.core.network.briefing import network_inputs
from pellucid.core.network.cells import CELL, as_cells
from pellucid.core.network.forward import Found, forward
from pellucid.core.network.grain import grain_variance
from pellucid.core.network.inputs import Overview, from_opponent, overview, with_nearest_known
from pellucid.core.network.views import find, view_count
from pellucid.core.network.vote import belief, doubt, mean_vote
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.tiling import Region, Tile, tiles
from pellucid.core.signal import Floats

Known = NDArray[np.bool_] | None
#: For a group of channels and a plane: the noise's spectrum in each cell, as (SPECTRUM, rows, columns).
#: None leaves the plane to its cells' vote.
Told = Callable[[slice, int], Floats | None]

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
    found = [_in_channels(each) for each in forward([network_inputs(tile, whole) for tile, whole in seen])]
    return Prediction(*map(np.stack, zip(*found, strict=True)))


def _in_channels(found: Found) -> Found:
    if len(found.noise) == 1:
        return found._replace(variance=found.variance.mean(axis=0, keepdims=True))
    return found._replace(noise=from_opponent(found.noise))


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
    planes: Floats,
    known: Known,
    strength: float,
    *,
    told: Told | None = None,
    vouched: bool = False,
    context: Context | None = None,
) -> tuple[Floats, Floats]:
    """What to take from (channels, planes, Y, X), and the squared error that is then left.

    Noise is taken from the planes whose cells vote for it, or from all if it is `told` or `vouched` for. A
    `strength` under 1 takes that share of it, and one above treats it as so many times as large. With a
    `context`, a piece of one plane is shown the overview of all of it.
    """
    noise, variance = np.zeros(planes.shape, np.float32), np.zeros(planes.shape, np.float32)
    shown = [index for index in range(planes.shape[1]) if known is None or known[index].any()]
    groups = channel_groups(planes, known)
    parts = [(group, index) for group in groups for index in shown]
    cuts = tiles(planes.shape[2:], _TILE, _HALO, CELL)
    views = view_count(len(groups) * (context.samples // len(planes) if context else planes[0].size))

    def mask(index: int, region: Region = ()) -> Known:
        return None if known is None else known[index][region]

    def work(item: tuple[tuple[slice, int], Overview, Floats | None, Tile]) -> Floats:
        (group, index), whole, spectra, tile = item
        if (core := mask(index, tile.core)) is not None and not core.any():
            return np.empty(0, np.float32)
        given = _in_whole_cells(without_gaps(planes[group, index][:, *tile.outer], mask(index, tile.outer)))
        own = None if spectra is None else spectra[:, *_cells_of(tile.outer)]
        found = _in_channels(find(given, whole, own, max(strength, 1), views))
        if own is not None:
            found.variance[:] += grain_variance(max(strength, 1) * own, float(np.ptp(whole.extremes)))
        noise[group, index][:, *tile.core] = found.noise[:, *tile.inner]
        _spread(found.variance, tile.inner, variance[group, index][:, *tile.core])
        return np.ravel(found.votes[_cells_of(tile.inner)])

    def overview_of(part: tuple[slice, int]) -> Overview:
        own = partial(plane_overview, planes[part], mask(part[1]))
        return own() if context is None or planes.shape[1] > 1 else context.settled(f"overview {part}", own)

    briefs = [(part, overview_of(part), told and told(*part)) for part in parts]
    votes = parallel_map(work, [(*brief, tile) for brief in briefs for tile in cuts])
    for number, (part, _, spectra) in enumerate(briefs):
        cast = np.concatenate(votes[number * len(cuts) : (number + 1) * len(cuts)])
        vote = 1.0 if vouched or spectra is not None else mean_vote(cast)
        if (removed := min(strength, 1) * belief(vote)) < 1:
            variance[part] += np.float32(doubt(vote, removed)) * np.square(noise[part])
            noise[part] *= np.float32(removed)
    return noise, variance


def _cells_of(region: Region) -> Region:
    return tuple(slice(part.start // CELL, -(-part.stop // CELL)) for part in region)


def _spread(blocks: Floats, region: Region, target: Floats) -> None:
    """Give each sample of a region, which starts at even places, the value of its 2 by 2 block."""
    rows, columns = region
    lines = blocks[:, rows.start // 2 :].repeat(2, axis=2)[..., columns]
    for half in (target[:, ::2], target[:, 1::2]):
        half[:] = lines[:, : half.shape[1]]


def without_gaps(channels: Floats, known: Known) -> Floats:
    return channels if known is None or known.all() else with_nearest_known(channels, known)


def _in_whole_cells(channels: Floats) -> Floats:
    margins = [(0, 0), *((0, -length % CELL) for length in channels.shape[1:])]
    return np.pad(channels, margins, "symmetric") if np.any(margins) else channels
