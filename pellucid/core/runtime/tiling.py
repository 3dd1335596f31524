"""Cutting an array into tiles that can be worked on apart."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from pellucid.core.runtime.parallel import parallel_map

R = TypeVar("R")
Region = tuple[slice, ...]

#: Stays in cache, and is no power of two, whose strides would all fall on the same cache lines.
CACHED_SAMPLES = 120_000


@dataclass(frozen=True)
class Tile:
    """One tile. Index with `array[..., *tile.core]` where channels come first."""

    #: The positions that this tile answers for.
    core: Region
    #: The core with its halo, cut off at the array's borders.
    outer: Region
    #: Where the core lies within `outer`.
    inner: Region


def _per_axis(value: int | Sequence[int], ndim: int) -> Sequence[int]:
    return [value] * ndim if isinstance(value, int) else value


def _cuts(length: int, size: int, halo: int, align: int) -> list[tuple[slice, slice, slice]]:
    count = -(-length // size)
    even_size = -(-length // (count * align)) * align
    cuts = []
    for start in range(0, length, even_size):
        stop = min(start + even_size, length)
        low, high = max(start - halo, 0), min(stop + halo, length)
        cuts.append((slice(start, stop), slice(low, high), slice(start - low, stop - low)))
    return cuts


def tiles(
    shape: Sequence[int], size: int | Sequence[int], halo: int | Sequence[int] = 0, align: int = 1
) -> list[Tile]:
    """Cover `shape` with near-equal tiles of about `size` at most, starting at multiples of `align`."""
    axes = zip(shape, _per_axis(size, len(shape)), _per_axis(halo, len(shape)), strict=True)
    cuts = [_cuts(length, most, margin, align) for length, most, margin in axes]
    return [Tile(*zip(*parts, strict=True)) for parts in itertools.product(*cuts)]


def map_tiles(
    work: Callable[[Tile], R], shape: Sequence[int], size: int | Sequence[int], halo: int | Sequence[int] = 0
) -> list[R]:
    """Do `work` on every tile, on all cores, with progress and cancellation."""
    return parallel_map(work, tiles(shape, size, halo))


def map_slabs(
    work: Callable[[slice], R], shape: Sequence[int], size: int = CACHED_SAMPLES, align: int = 1
) -> list[R]:
    """Do `work` on runs of the first axis, of about `size` samples, that start at multiples of `align`."""
    slabs = tiles(shape[:1], max(1, size // math.prod(shape[1:])), align=align)
    return parallel_map(lambda slab: work(slab.core[0]), slabs)


def map_runs(work: Callable[[slice], R], length: int, size: int = 1 << 17) -> list[R]:
    """Do point-wise `work` on consecutive runs of a flat array, by default small enough to stay in cache."""
    return map_slabs(work, (length,), size)
