"""Finding the known samples that are nearest to some positions of a grid."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.simd import LANES
from pellucid.core.signal import Floats

Indices = NDArray[np.int64]
#: For each target, places in the `search_order`, and -1 where there are no more. Padded to whole vectors.
Neighbours = NDArray[np.int32]

#: The nugget of a sample that is not to be used.
UNKNOWN = 1e12
#: Every position has a sample within this distance, measured along the axes, or else one from a coarser grid.
SURE_REACH = 3
# The search gives up after about this many places.
_SEARCHED = 1000


def nearest(
    nugget: Floats, spacing: tuple[float, ...], targets: Indices, count: int, *, but_itself: bool = False
) -> Neighbours:
    """The `count` samples nearest to each of the flat indices `targets`."""
    offsets, jumps = search_order(nugget.shape, spacing)
    found = np.empty((-(-len(targets) // LANES) * LANES, count), np.int32)
    _find_neighbours(
        nugget.reshape(-1), np.array(nugget.shape), offsets, jumps, int(but_itself), targets, found
    )
    return found


@lru_cache(maxsize=64)
def search_order(shape: tuple[int, ...], spacing: tuple[float, ...]) -> tuple[Indices, Indices]:
    """The offsets to search, nearest first, as (offsets, axes) and as steps in the flat array."""
    radius = float(SURE_REACH)
    while True:
        reach = np.minimum(np.array(shape) - 1, np.maximum(radius // np.array(spacing), 2)).astype(np.int64)
        if np.prod(2 * reach + 1) >= _SEARCHED or np.all(reach == np.array(shape) - 1):
            break
        radius *= 1.2
    offsets = np.indices(2 * reach + 1).reshape(len(shape), -1).T - reach
    squares = np.square(offsets * spacing).sum(axis=1)
    # Of offsets equally far, opposite ones follow each other, so that no side is favoured.
    offsets = offsets[np.lexsort((np.abs(np.arange(len(offsets)) - len(offsets) // 2), squares))]
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    return np.ascontiguousarray(offsets), (offsets * strides).sum(axis=1)


@kernel("void(f4[::1], i8[::1], i8[:, ::1], i8[::1], i8, i8[::1], i4[:, ::1])")
def _find_neighbours(
    nugget: Floats,
    shape: Indices,
    offsets: Indices,
    jumps: Indices,
    skipped: int,
    targets: Indices,
    found: Neighbours,
) -> None:
    ndim, wanted = len(shape), found.shape[1]
    place = np.empty(ndim, np.int64)
    reach = np.empty(len(offsets), np.int64)
    furthest = 0
    for index in range(len(offsets)):
        for axis in range(ndim):
            furthest = max(furthest, abs(offsets[index, axis]))
        reach[index] = furthest
    for target in range(len(found)):
        count = 0
        if target < len(targets):
            rest = at = targets[target]
            margin = furthest
            for axis in range(ndim - 1, -1, -1):
                rest, place[axis] = divmod(rest, shape[axis])
                margin = min(margin, place[axis], shape[axis] - 1 - place[axis])
            for index in range(skipped, len(jumps)):
                inside = True
                if reach[np.uint64(index)] > margin:
                    for axis in range(ndim):
                        inside &= 0 <= place[axis] + offsets[index, axis] < shape[axis]
                if inside:
                    found[target, np.uint64(count)] = index
                    count += nugget[np.uint64(at + jumps[np.uint64(index)])] < np.float32(UNKNOWN / 2)
                    if count == wanted:
                        break
        for spare in range(count, wanted):
            found[target, spare] = -1
