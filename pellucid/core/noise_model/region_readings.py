"""How much noise each region of a plane has at most, and whether it holds nothing else."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.sampling import cosine_basis
from pellucid.core.network.cells import BAND_OF, BAND_SIZES, CELL, as_cells, cell_spectra
from pellucid.core.noise import Noise, Table
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.signal import Floats, Signal

# A region is judged on this many cells along each side, in the three finest bands.
CELLS, MOST_REGIONS, _BANDS = 3, 32, slice(2, None)
# Noise strays no further than this many standard errors, in a band's power or in the scatter among cells.
_CHANCE = 3
_CELL_ERRORS = np.sqrt(2 / BAND_SIZES[_BANDS])
# The slopes of a photograph that makes up a seventh of the finest band.
_STEEPEST = (1.0, 0.5)


@dataclass(frozen=True, eq=False)
class Regions:
    """Arrays have a value for each region. A level is a multiple of the model's variance."""

    step: int
    #: Texture only adds to it. NaN where nothing can be read.
    levels: Table
    is_pure: NDArray[np.bool_]


def read_regions(
    signal: Signal, model: NoiseModel, count: int, only: NDArray[np.bool_] | None = None
) -> Regions:
    """From `count` by `count` cells in each, or in `only` these."""
    step = CELL * max(-(-max(signal.shape[-2:]) // (CELL * MOST_REGIONS)), CELLS)
    rows, columns = (_cell_places(length, step, count) for length in signal.shape[-2:])
    chosen = np.ones((len(rows), len(columns)), bool) if only is None else only
    down, across = np.nonzero(chosen)
    places = rows[down, :, None], columns[across, None, :]
    lag = math.prod(signal.shape[1:-2]) if signal.ndim > 2 and signal.shape[0] > 1 else 0

    def read(lag: int) -> Table:
        logs = np.full((len(_CELL_ERRORS), *chosen.shape, count * count), np.nan)
        logs[:, chosen] = np.log(_powers(signal, model, *places, lag)).reshape(len(logs), -1, count * count)
        return logs

    logs = read(0)
    levels, is_pure = np.median(logs[-1], axis=-1), _is_pure(logs, count)
    if lag:
        # A texture that stands still cancels between neighbours. One that moves may look flat there.
        changes = read(lag)
        is_pure |= _is_pure(changes, count) & (_slopes(logs) < _STEEPEST).all(axis=-1)
        levels = np.minimum(levels, np.median(changes[-1], axis=-1))
    return Regions(step, np.exp(levels), is_pure & ~np.isnan(levels))


def _is_pure(logs: Table, count: int) -> NDArray[np.bool_]:
    """From the logarithms of powers, shaped (bands, rows, columns, cells)."""
    chance = _CHANCE * np.hypot(_CELL_ERRORS[:-1], _CELL_ERRORS[-1]) / count
    is_pure = (np.abs(_slopes(logs)) <= chance).all(axis=-1)
    if count > 1:
        is_pure &= _scatter_about_a_plane(logs[-1], count) < _CELL_ERRORS[-1] * (1 + _CHANCE / count)
    return np.asarray(is_pure)


def _slopes(logs: Table) -> Table:
    """Of each other band over the finest, along the last axis."""
    return np.asarray(np.moveaxis((logs[:-1] - logs[-1]).mean(axis=-1), 0, -1))


def _scatter_about_a_plane(values: Table, count: int) -> Table:
    """Along the last axis, which holds a square of this side. Noise may rise across a region."""
    terms = np.column_stack([np.ones(count * count), *np.indices((count, count)).reshape(2, -1)])
    misfits = values - values @ (terms @ np.linalg.pinv(terms))
    return np.asarray(np.sqrt(np.square(misfits).sum(axis=-1) / (count * count - 3)))


def _powers(
    signal: Signal,
    model: NoiseModel,
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    lag: int,
) -> Table:
    """Of these cells in each band, over the noise's. NaN where a cell is blank, or not fully known."""
    cells, is_known = _cells(signal, model, rows, columns, lag)
    powers = np.moveaxis(cell_spectra(cells)[1][_BANDS].sum(axis=1), 0, -1)
    ratios = np.moveaxis(powers / np.sum([_band_powers(part, lag) for part in model.noise], axis=0), -1, 0)
    return np.where(is_known & (ratios > 0).all(axis=0), ratios, np.nan)


def _cell_places(length: int, step: int, count: int) -> NDArray[np.int64]:
    """As (regions, count). The last region reaches back into its neighbour."""
    cells, each = length // CELL, min(step, length) // CELL
    starts = np.minimum(np.arange(0, length, step) // CELL, cells - each)
    return np.add.outer(starts, ((np.arange(count) + 0.5) * each / count).astype(np.int64))


def _cells(
    signal: Signal, model: NoiseModel, rows: NDArray[np.int64], columns: NDArray[np.int64], lag: int
) -> tuple[Floats, NDArray[np.bool_]]:
    """Of the components. With a lag, they are differences between planes that lie so far apart."""
    count = math.prod(signal.shape[:-2])
    order = rows * (signal.shape[-1] // CELL) + columns
    # Steps of the golden ratio spread each region's cells through the whole stack.
    planes = (order * 0.618034 % 1 * (count - lag)).astype(np.int64)

    def taken(array: Floats, planes: NDArray[np.int64]) -> Floats:
        stack = np.unravel_index(planes, signal.shape[:-2]) if signal.ndim > 2 else ()
        where: Any = (..., *stack, rows, columns, slice(None), slice(None))
        return np.asarray(as_cells(array)[where])

    variation = model.stabiliser.variation
    factors = None if variation is None else variation.everywhere(signal.shape)

    def components(planes: NDArray[np.int64]) -> Floats:
        """Only these cells are stabilised and decorrelated."""
        even = model.stabiliser.evened(taken(signal.values, planes))
        return model.basis.components(even if factors is None else even / taken(factors, planes))

    cells = components(planes)
    is_known = np.ones(order.shape, bool)
    if signal.certainty is not None:
        is_known = np.all(
            [taken(signal.certainty, planes + each) >= 1 for each in {0, lag}], axis=(0, -2, -1)
        )
    return (cells - components(planes + lag)) * np.float32(0.5**0.5) if lag else cells, is_known


def _band_powers(noise: Noise, lag: int) -> Table:
    """What `_cells` shows of this noise."""
    table = noise.autocovariance
    middle = tuple(length // 2 for length in table.shape[:-2])
    plane = table[middle]
    if lag and len(table) > 1:
        plane = plane - table[middle[0] + 1, *middle[1:]]
    if plane.size == 1:
        return np.full(len(_CELL_ERRORS), max(plane.item(), 1e-6 * noise.variance))
    powers = Noise(plane).band_variances([cosine_basis(CELL)] * 2)
    means = np.bincount(BAND_OF[BAND_OF >= 0], powers[BAND_OF >= 0]) / BAND_SIZES
    return np.asarray(np.maximum(means[_BANDS], 1e-6 * noise.variance))
