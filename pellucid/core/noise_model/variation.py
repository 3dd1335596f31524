"""How the noise's level varies slowly over the positions."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.resample import enlarge
from pellucid.core.noise_model.levels import Groups, Levels
from pellucid.core.noise_model.shapes import Table
from pellucid.core.signal import Floats

_MOST_CELLS = 100
_PATCHES_IN_A_CELL = 12
_FEWEST_CELLS = 9
# The variance must span this ratio between the first and last tenth of the cells; texture alone gives less.
_LEAST_SPAN = 1.5
# A cell's neighbours must predict it, leaving this share of the spread at most: noise varies slowly,
_MOST_UNPREDICTED = 0.5
# and this share of the cells must show noise.
_LEAST_PURE = 0.5
# The width of the local fit, in cells, and the nodes of the result for each cell along an axis.
_WIDTH = 0.6
_NODES = 2


@dataclass(frozen=True, eq=False)
class Variation:
    """The noise's standard deviation on a coarse grid, relative to its RMS over the signal."""

    grid: Floats
    #: The positions for each node, along each axis.
    factors: tuple[int, ...]

    def at(self, places: NDArray[np.int64], shape: tuple[int, ...]) -> Floats:
        """At the nodes nearest to these flat indices."""
        indices = np.unravel_index(places, shape)
        return self.grid[tuple(index // factor for index, factor in zip(indices, self.factors, strict=True))]

    def everywhere(self, shape: tuple[int, ...]) -> Floats:
        return enlarge(self.grid, self.factors, shape)


def find_variation(
    levels: Levels, places: NDArray[np.int64], shape: tuple[int, ...], room: float
) -> Variation | None:
    """The variation of noise that is white, or None if it is the same everywhere."""
    cells = _cells(shape, min(_MOST_CELLS, room / _PATCHES_IN_A_CELL, len(places) / 30))
    if not levels.white or math.prod(cells) < _FEWEST_CELLS:
        return None
    indices = zip(np.unravel_index(places, shape), cells, shape, strict=True)
    groups = levels.grouped(
        np.ravel_multi_index([index * count // length for index, count, length in indices], cells)
    )
    pure = groups.weights > 0.5
    if pure.sum() < max(_FEWEST_CELLS, _LEAST_PURE * len(pure)):
        return None
    logs = np.sort(groups.logs[pure])
    if logs[-1 - len(logs) // 20] - logs[len(logs) // 20] < np.log(_LEAST_SPAN) + (len(logs) / room) ** 0.5:
        return None
    centres = np.array(np.unravel_index(groups.labels, cells), np.float64).T + 0.5
    unpredicted = groups.logs - _local_fit(groups, centres, centres, leave_out=True)
    if np.sqrt(np.mean(unpredicted[pure] ** 2)) > _MOST_UNPREDICTED * logs.std():
        return None
    factors = tuple(-(-length // (_NODES * count)) for length, count in zip(shape, cells, strict=True))
    axes = [
        (np.arange(0, length, factor) + factor / 2) * count / length
        for length, factor, count in zip(shape, factors, cells, strict=True)
    ]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    fitted = _local_fit(groups, centres, nodes.reshape(-1, len(shape))).clip(logs[0] - 0.3, logs[-1] + 0.3)
    variation = Variation(np.exp(fitted / 2).reshape(nodes.shape[:-1]).astype(np.float32), factors)
    return replace(variation, grid=variation.grid / np.sqrt(np.mean(variation.at(places, shape) ** 2)))


def _cells(shape: tuple[int, ...], most: float) -> tuple[int, ...]:
    """How many cells to have along each axis: the longest side is split first."""
    cells = [1] * len(shape)
    while True:
        axis = int(np.argmax(np.divide(shape, cells)))
        if math.prod(cells) // cells[axis] * (cells[axis] + 1) > most:
            return tuple(cells)
        cells[axis] += 1


def _local_fit(groups: Groups, centres: Table, points: Table, *, leave_out: bool = False) -> Table:
    """A plane through the cells around each point, valued there. Far from any, the nearest decide."""
    offsets = centres - points[:, None]
    distances = np.square(offsets).sum(axis=2) / (2 * _WIDTH**2) + 8 * (1 - groups.weights)
    if leave_out:
        np.fill_diagonal(distances, np.inf)
    distances[:, groups.weights == 0] = np.inf
    weights = np.exp(distances.min(axis=1, keepdims=True) - distances)
    design = np.concatenate([np.ones((*offsets.shape[:2], 1)), offsets], axis=2)
    normal = np.einsum("pc,pci,pcj->pij", weights, design, design) + np.diag([0] + [0.05] * points.shape[1])
    return np.asarray(
        np.linalg.solve(normal, np.einsum("pc,pci,c->pi", weights, design, groups.logs)[..., None])[:, 0, 0]
    )
