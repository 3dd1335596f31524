"""How the noise's level varies over a plane, and from slice to slice."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.filters.resample import enlarge
from pellucid.core.filters.sampling import spread_out
from pellucid.core.network.cells import BANDS, CELL, as_cells, cell_spectra
from pellucid.core.noise import Table
from pellucid.core.noise_model.tile_sampling import as_planes
from pellucid.core.signal import Floats, Signal

_MOST_NODES = 16
# The width of the smoothing, in nodes.
_WIDTH = 1.3
_CELLS_OF_A_PLANE = 32
# From one slice to the next, a sigma that changes by this factor is a jump. A filter sees less as shading.
_JUMP = 1.3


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

    def between_nodes(self, rows: Table, columns: Table) -> Floats:
        """Of one plane, at each pair of these places on its grid."""
        places = np.meshgrid(rows, columns, indexing="ij")
        return np.asarray(scipy.ndimage.map_coordinates(self.grid, places, order=1, mode="nearest"))

    def jumps(self, least: float = _JUMP) -> list[int]:
        """The slices along the first axis of a stack at which sigma changes by more than this factor."""
        if self.grid.ndim == 2:
            return []
        logs = np.log(self.grid).reshape(len(self.grid), -1).mean(axis=1)
        return list((np.flatnonzero(np.abs(np.diff(logs)) > np.log(least)) + 1).tolist())


class PlaceGrid:
    """Nodes over the Y-X plane of a signal of this shape."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._step = max(-(-max(shape[-2:]) // _MOST_NODES), CELL)
        self._nodes = tuple(-(-length // self._step) for length in shape[-2:])

    def locate(self, places: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The plane and the node of each flat index."""
        lines, columns = np.divmod(places, self._shape[-1])
        planes, rows = np.divmod(lines, self._shape[-2])
        return planes, rows // self._step * self._nodes[1] + columns // self._step

    def smooth(self, nodes: NDArray[np.int64], ratios: Table, weights: Table) -> Table:
        """A smooth surface through values of about 1 at these nodes. Far from any, the nearest decide."""
        sums, counts = (
            np.bincount(nodes, part, math.prod(self._nodes)).reshape(self._nodes)
            for part in (ratios * weights, weights)
        )

        def blurred(table: NDArray[Any]) -> Table:
            return np.asarray(
                scipy.ndimage.gaussian_filter(
                    table, _WIDTH, output=float, mode="constant", radius=_MOST_NODES
                )
            )

        surface = blurred(sums) / blurred(counts) + 1e-12
        # A mean flattens slopes at the borders, and a second round on what the first left restores them.
        return np.asarray(surface * blurred(sums / surface) / blurred(counts))

    def variation(self, slices: Table | None, places: Table | None) -> Variation | None:
        """From factors on the variance."""
        if slices is None and places is None:
            return None
        stack, plane = self._shape[:-2], self._shape[-2:]
        across = np.ones([1] * len(stack)) if slices is None else slices.reshape(stack)
        grid = np.sqrt(np.multiply.outer(across, np.ones((1, 1)) if places is None else places))
        steps = (
            *(stack if slices is None else [1] * len(stack)),
            *(plane if places is None else [self._step] * 2),
        )
        return Variation(grid.astype(np.float32), steps)


def plane_floors(signal: Signal, least_spread: float) -> Table | None:
    """The logarithm of each plane's typical power at fine scales, or None if none strays that far.

    It is cheap enough for every plane. The network says, on a few of them, how much noise a floor means.
    """
    if signal.ndim == 2 or (logs := log_floors(signal, _CELLS_OF_A_PLANE)) is None:
        return None
    floors = logs - np.median(logs)
    return floors if np.abs(floors).max() > least_spread else None


def may_be_even(signal: Signal, most_ratio: float) -> bool:
    """Whether the planes are alike in the highest band, which white noise fills and a scene seldom does."""
    logs = log_floors(signal, _CELLS_OF_A_PLANE, first_band=BANDS - 1)
    return logs is None or bool(np.ptp(logs) < math.log(most_ratio))


def log_floors(signal: Signal, count: int, first_band: int = 2) -> Table | None:
    """For each plane, from the quieter half of `count` cells. None if no cell shows anything."""
    if min(signal.shape[-2:]) < CELL:
        return None
    cells = as_cells(as_planes(signal.values, signal.ndim))
    rows, columns = np.divmod(spread_out(math.prod(cells.shape[2:4]), count), cells.shape[3])
    powers = np.sum(
        [cell_spectra(channel[:, rows, columns])[1][first_band:].mean(axis=0) for channel in cells], axis=0
    )
    usable = powers > 0
    if signal.certainty is not None:
        certainty = as_cells(as_planes(signal.certainty, signal.ndim))[:, rows, columns].min(axis=(2, 3))
        powers, usable = powers * certainty, usable & (certainty > 0)
    counts = usable.sum(axis=1)
    if not (shown := counts > 0).any():
        return None
    ordered = np.sort(np.where(usable, powers, np.inf)[shown], axis=1)
    quiet = np.arange(ordered.shape[1]) < (counts[shown, None] + 1) // 2
    logs = np.log(ordered.sum(axis=1, where=quiet, dtype=np.float64) / quiet.sum(axis=1) + 1e-30)
    return np.asarray(np.interp(np.arange(len(shown)), np.flatnonzero(shown), logs))
