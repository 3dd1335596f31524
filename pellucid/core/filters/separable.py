"""Correlation along one axis, with mirrored borders."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pellucid.core.filters.borders import mirror
from pellucid.core.runtime import progress
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.simd import LANES, load, splat, store
from pellucid.core.runtime.tiling import Tile, map_tiles
from pellucid.core.signal import Floats

_TILE_SAMPLES = 1 << 19
# The samples, over all places along the axis, that are gathered at a time.
_BUFFER_SAMPLES = 1 << 15
_GROUP = 4 * LANES


@progress.uncounted()
def correlate_along(array: Floats, axis: int, weights: ArrayLike) -> None:
    """In place, on a contiguous array, with an odd number of weights."""
    taps = np.array(weights, np.float32)
    length, inner, reach = array.shape[axis], math.prod(array.shape[axis + 1 :]), len(taps) // 2
    blocks = array.reshape(-1, length, inner)
    sources = mirror(np.arange(-reach, length + reach), length)

    def work(tile: Tile) -> None:
        slabs, columns = tile.core
        _correlate(blocks[slabs], columns.start, columns.stop, sources, taps)

    size = (max(1, _TILE_SAMPLES // (length * inner)), max(_GROUP, _TILE_SAMPLES // length))
    map_tiles(work, (len(blocks), inner), size)


@kernel("void(f4[:, :, ::1], i8, i8, i8[::1], f4[::1])")
def _correlate(blocks: Floats, start: int, stop: int, sources: NDArray[np.int64], taps: Floats) -> None:
    """Filter along the middle axis. A strip is gathered so that each tap is one offset in a flat buffer."""
    length, inner, reach = blocks.shape[1], blocks.shape[2], len(taps) // 2
    widest = min(stop - start, max(_GROUP, _BUFFER_SAMPLES // length // _GROUP * _GROUP) + LANES)
    padded = np.zeros(len(sources) * widest + _GROUP, np.float32)
    result = np.empty(length * widest + _GROUP, np.float32)
    for slab in range(len(blocks)):
        flat = blocks[slab].reshape(-1)
        for first in range(start, stop, widest):
            width = min(widest, stop - first)
            if width == inner:
                middle = padded[reach * width :]
                for x in range(len(flat)):
                    middle[x] = flat[x]
            for place in range(len(sources) - length if width == inner else len(sources)):
                row = place + length if width == inner and place >= reach else place
                into, given = np.uint64(row * width), np.uint64(sources[row] * inner + first)
                for column in range(np.uint64(width)):
                    padded[into + column] = flat[given + column]
            for x in range(0, length * width, _GROUP):
                a = b = c = d = splat(0)
                for tap in range(len(taps)):
                    at, weight = x + tap * width, splat(taps[tap])
                    a = a + weight * load(padded, at)
                    b = b + weight * load(padded, at + LANES)
                    c = c + weight * load(padded, at + 2 * LANES)
                    d = d + weight * load(padded, at + 3 * LANES)
                store(result, x, a)
                store(result, x + LANES, b)
                store(result, x + 2 * LANES, c)
                store(result, x + 3 * LANES, d)
            runs, run = (1, len(flat)) if width == inner else (length, width)
            for row in range(runs):
                into, given = np.uint64(row * inner + first), np.uint64(row * width)
                for column in range(np.uint64(run)):
                    flat[into + column] = result[given + column]
