"""Separable resampling between a grid and one that is a whole factor coarser, or at any positions.

A coarse sample sits in the middle of the fine ones that it stands for.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.borders import mirror
from pellucid.core.runtime import progress
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.tiling import Tile, map_tiles
from pellucid.core.signal import Floats

_TILE_SAMPLES = 1 << 20


class Interpolator(NamedTuple):
    reach: int
    #: The weight at distances within the reach.
    weight: Callable[[NDArray[np.float64]], NDArray[np.float64]]


LINEAR = Interpolator(1, lambda d: 1 - d)
#: Keys's, with a = -3/4, as in PyTorch and OpenCV.
CUBIC = Interpolator(
    2, lambda d: np.where(d < 1, (1.25 * d - 2.25) * d * d + 1, -0.75 * (d - 1) * (d - 2) ** 2)
)
LANCZOS = Interpolator(3, lambda d: np.sinc(d) * np.sinc(d / 3))


def resampled(
    array: Floats, axis: int, positions: NDArray[np.float64], interpolator: Interpolator, width: float = 1
) -> Floats:
    """At these indices along an axis, with the border repeated. To reduce, `width` is their distance."""
    if width == 1 and np.abs(positions - (nearest := np.rint(positions))).max() < 1e-6:
        return np.asarray(array.take(nearest.astype(np.intp), axis, mode="clip"))
    reach = interpolator.reach * width
    indices = np.floor(positions - reach).astype(np.int64)[:, None] + 1 + np.arange(4 * math.ceil(reach / 2))
    distances = np.abs(positions[:, None] - indices) / width
    weights = interpolator.weight(distances) * (distances < interpolator.reach)
    weights /= weights.sum(axis=1, keepdims=True)
    return _combine(np.ascontiguousarray(array), axis, indices.clip(0, array.shape[axis] - 1), weights)


def tent_taps(factor: int) -> NDArray[np.float64]:
    """The low-pass of `shrink`. It has no negative tap, so weights and variances stay positive."""
    taps = factor - np.abs(np.arange(2 * factor) + 0.5 - factor)
    return np.asarray(taps / taps.sum())


def shrink(array: Floats, factors: Sequence[int]) -> Floats:
    """Low-pass filter and keep one sample in `factor`, along each axis whose (even) factor is not 1."""
    for axis, factor in enumerate(factors):
        if factor > 1:
            length, taps = array.shape[axis], tent_taps(factor)
            first = np.arange(0, length, factor) + (factor - len(taps)) // 2
            indices = mirror(first[:, None] + np.arange(len(taps)), length)
            array = _combine(array, axis, indices, np.broadcast_to(taps, indices.shape))
    return array


def add_enlarged(coarse: Floats, factors: Sequence[int], target: Floats) -> None:
    """Add to `target` the cubic B-spline that has `coarse` as its coefficients: smooth, and never ringing."""
    axes = [axis for axis, factor in enumerate(factors) if factor > 1]
    if not axes:
        target += coarse
    for axis in reversed(axes):
        position = (np.arange(target.shape[axis]) + 0.5) / factors[axis] - 0.5
        indices = np.floor(position).astype(np.int64)[:, None] + np.arange(-1, 3)
        distance = np.abs(position[:, None] - indices)
        weights = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
        into = target if axis == axes[0] else None
        coarse = _combine(coarse, axis, mirror(indices, coarse.shape[axis]), weights, into)


def enlarge(coarse: Floats, factors: Sequence[int], shape: Sequence[int]) -> Floats:
    """What `add_enlarged` adds to an array of this shape."""
    target = np.zeros(shape, np.float32)
    add_enlarged(coarse, factors, target)
    return target


def remove_coarse(array: Floats, factor: int) -> None:
    """Take from each Y-X plane, in place, what a grid this much coarser can hold."""
    factors = [1] * (array.ndim - 2) + [factor] * 2
    add_enlarged(-shrink(array, factors), factors, array)


@progress.uncounted()
def _combine(
    array: Floats,
    axis: int,
    indices: NDArray[np.int64],
    weights: NDArray[np.float64],
    into: Floats | None = None,
) -> Floats:
    """Add to place i along `axis` the sum over t of weights[i, t] * array[indices[i, t]]."""
    outer, inner = math.prod(array.shape[:axis]), math.prod(array.shape[axis + 1 :])
    if into is None:
        into = np.zeros((*array.shape[:axis], len(indices), *array.shape[axis + 1 :]), np.float32)
    source, target = array.reshape(outer, -1, inner), into.reshape(outer, -1, inner)
    factors = np.array(weights, np.float32, order="C")

    def work(tile: Tile) -> None:
        slabs, places = tile.core
        _add_weighted(source[slabs], indices[places], factors[places], places.start, target[slabs])

    size = (max(1, _TILE_SAMPLES // target[0].size), max(1, _TILE_SAMPLES // inner))
    map_tiles(work, target.shape[:2], size)
    return into


@kernel("void(f4[:, :, ::1], i8[:, ::1], f4[:, ::1], i8, f4[:, :, ::1])")
def _add_weighted(
    source: Floats, indices: NDArray[np.int64], weights: Floats, first: int, target: Floats
) -> None:
    """The taps come in fours, and each four take one pass."""
    count, taps = indices.shape
    inner, at = source.shape[2], indices.astype(np.uint64)
    for slab in range(len(source)):
        lines, out = source[slab], target[slab, first:]
        for place in range(count):
            for tap in range(0, taps, 4):
                i, j, k, m = at[place, tap], at[place, tap + 1], at[place, tap + 2], at[place, tap + 3]
                a, b = weights[place, tap], weights[place, tap + 1]
                c, d = weights[place, tap + 2], weights[place, tap + 3]
                if inner == 1:
                    out[place, 0] += a * lines[i, 0] + b * lines[j, 0] + c * lines[k, 0] + d * lines[m, 0]
                else:
                    for x in range(inner):
                        out[place, x] += a * lines[i, x] + b * lines[j, x] + c * lines[k, x] + d * lines[m, x]
