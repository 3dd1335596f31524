"""Which tiles the network is shown, so that measuring costs the same at any size."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pellucid.core.filters.sampling import spread_out
from pellucid.core.network.cells import CELL
from pellucid.core.signal import Signal

TILE_SIDE = 64
# In a narrower or smaller plane the network has too little to compare.
_LEAST_SIDE, _LEAST_AREA = 2 * CELL, 9 * CELL**2

_CANDIDATES = 1024
# Candidates are ranked from one sample in this many along each side.
_GLANCE = 7
# A tile with less of it known is mostly guesswork.
_LEAST_KNOWN = 0.75


@dataclass(frozen=True, eq=False)
class Tiles:
    """Tiles of one shape in the Y-X planes of a signal, which are counted through."""

    shape: tuple[int, ...]
    planes: NDArray[np.int64]
    tops: NDArray[np.int64]
    lefts: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.planes)

    def only(self, chosen: NDArray[Any] | slice) -> "Tiles":
        return Tiles(self.shape, self.planes[chosen], self.tops[chosen], self.lefts[chosen])

    def evenly(self, most: int) -> "Tiles":
        """From the first to the last."""
        return self.only(np.rint(np.linspace(0, len(self) - 1, min(most, len(self)))).astype(np.int64))

    def of(self, array: NDArray[Any], stride: int = 1) -> NDArray[Any]:
        """From (..., planes, Y, X), a copy as (..., tiles, Y, X)."""
        windows = sliding_window_view(array, self.shape, (-2, -1))[..., ::stride, ::stride]
        return np.asarray(windows[..., self.planes, self.tops, self.lefts, :, :])

    def places(self, positions: tuple[int, ...], step: int) -> NDArray[np.int64]:
        """The flat index of the middle of each square of this side, as (tiles, rows, columns)."""
        height, width = positions[-2:]
        down, across = (np.arange(step // 2, side, step) for side in self.shape)
        corners = (self.planes * height + self.tops) * width + self.lefts
        return np.asarray(np.add.outer(corners, np.add.outer(down * width, across)))


def as_planes(array: NDArray[Any], ndim: int) -> NDArray[Any]:
    """With the last `ndim` axes as (planes, Y, X)."""
    return array.reshape(*array.shape[: array.ndim - ndim], -1, *array.shape[-2:])


def has_room_for_a_tile(shape: tuple[int, ...]) -> bool:
    return min(shape[-2:]) >= _LEAST_SIDE and math.prod(shape[-2:]) >= _LEAST_AREA


def candidate_tiles(signal: Signal, floors: NDArray[Any] | None) -> Tiles:
    """Tiles that are neither blank nor missing, in order: an even choice from them spans what noise follows.

    They are ranked by brightness, after their planes' `floors` where those differ.
    """
    shape = tuple(min(TILE_SIDE, length // CELL * CELL) for length in signal.shape[-2:])
    if not has_room_for_a_tile(signal.shape):
        return Tiles(shape, *np.zeros((3, 0), np.int64))
    # Tiles start on the grid of cells, and so on that of a codec's blocks.
    tops, lefts = (
        np.unique(np.minimum(np.arange(0, length - CELL + 1, side), length // CELL * CELL - side))
        for length, side in zip(signal.shape[-2:], shape, strict=True)
    )
    counts = (math.prod(signal.shape[:-2]), len(tops), len(lefts))
    planes, rows, columns = np.unravel_index(spread_out(math.prod(counts), _CANDIDATES), counts)
    if floors is not None and floors.argmax() not in planes:
        planes[spread_out(len(planes), 4)] = floors.argmax()
    tiles = Tiles(shape, planes, tops[rows], lefts[columns])
    glance = tiles.of(as_planes(signal.values, signal.ndim), _GLANCE)
    usable = np.ptp(glance, axis=(2, 3)).any(axis=0)
    if signal.certainty is not None:
        known = tiles.of(as_planes(signal.certainty, signal.ndim), _GLANCE) > 0
        usable &= known.mean(axis=(1, 2)) >= _LEAST_KNOWN
    keys = [glance.mean(axis=(0, 2, 3), dtype=np.float64)]
    if floors is not None:
        keys.append(np.rint(floors[planes]))
    order = np.lexsort(keys)
    return tiles.only(order[usable[order]])
