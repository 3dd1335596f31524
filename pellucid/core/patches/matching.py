"""Finding the patches that are most like a reference patch."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.runtime.simd import LANES, count_bits, lanes_below, load, load_one, store
from pellucid.core.signal import Floats

Indices = NDArray[np.int64]

#: Candidates are compared in blocks of this many rows by `LANES` columns.
BLOCK_ROWS = 8
#: What a guide holds beyond the border: so far from any working value that no patch there is chosen.
BARRIER = 1e15

_BLOCK = BLOCK_ROWS * LANES
_NEVER = np.float32(1e36)


@inline
def _compare_block(
    guide: Floats,
    reference: int,
    first: int,
    columns: Indices,
    height: int,
    stride: int,
    penalties: Floats,
    distances: Floats,
    at: int,
) -> None:
    """Squared distances to the block of candidates from `first` on. Each row is loaded once for all eight."""
    sum0, sum1 = load(penalties, at), load(penalties, at + LANES)
    sum2, sum3 = load(penalties, at + 2 * LANES), load(penalties, at + 3 * LANES)
    sum4, sum5 = load(penalties, at + 4 * LANES), load(penalties, at + 5 * LANES)
    sum6, sum7 = load(penalties, at + 6 * LANES), load(penalties, at + 7 * LANES)
    for column in columns:
        top = first + column
        row0, row1 = load(guide, top), load(guide, top + stride)
        row2, row3 = load(guide, top + 2 * stride), load(guide, top + 3 * stride)
        row4, row5 = load(guide, top + 4 * stride), load(guide, top + 5 * stride)
        row6 = load(guide, top + 6 * stride)
        for y in range(height):
            row7 = load(guide, top + (y + 7) * stride)
            own = load_one(guide, reference + column + y * stride)
            sum0 += (row0 - own) * (row0 - own)
            sum1 += (row1 - own) * (row1 - own)
            sum2 += (row2 - own) * (row2 - own)
            sum3 += (row3 - own) * (row3 - own)
            sum4 += (row4 - own) * (row4 - own)
            sum5 += (row5 - own) * (row5 - own)
            sum6 += (row6 - own) * (row6 - own)
            sum7 += (row7 - own) * (row7 - own)
            row0, row1, row2, row3, row4, row5, row6 = row1, row2, row3, row4, row5, row6, row7
    store(distances, at, sum0)
    store(distances, at + LANES, sum1)
    store(distances, at + 2 * LANES, sum2)
    store(distances, at + 3 * LANES, sum3)
    store(distances, at + 4 * LANES, sum4)
    store(distances, at + 5 * LANES, sum5)
    store(distances, at + 6 * LANES, sum6)
    store(distances, at + 7 * LANES, sum7)


@inline
def _bracket(distances: Floats, wanted: int, guess: float) -> tuple[float, float]:
    """Limits with at most and at least `wanted` distances below them, and only equal ones in between."""
    low, high, limit, leap = np.float32(0), _NEVER, np.float32(guess), np.float32(1.5)
    while low < limit < high:
        count = 0
        for at in range(0, len(distances), LANES):
            count += count_bits(lanes_below(load(distances, at), limit))
        if count <= wanted:
            low = limit
        if count >= wanted:
            high = limit
        leap = min(leap * leap, np.float32(1024))
        limit = low + np.float32(0.5) * (high - low)
        if high == _NEVER:
            limit = min(limit, low * leap)
        elif low == 0:
            limit = high / leap
    return float(low), float(high)


@inline
def _collect(
    distances: Floats, low: float, high: float, reference: int, offsets: Indices, group: Indices, found: int
) -> int:
    """Append the candidates from `low` up to `high` to the group, as far as it has room."""
    for at in range(0, len(distances), 4 * LANES):
        chosen = 0
        for part in range(4):
            some = load(distances, at + part * LANES)
            chosen |= (lanes_below(some, high) & ~lanes_below(some, low)) << (part * LANES)
        while chosen and found < len(group):
            group[found] = reference + offsets[at + trailing_zeros(chosen)]
            chosen &= chosen - 1
            found += 1
    return found


@kernel("void(f4[::1], i8[::1], i8[::1], i8, i8, i8[::1], f4[::1], i8[:, ::1])")
def find_groups(
    guide: Floats,
    references: Indices,
    columns: Indices,
    height: int,
    stride: int,
    offsets: Indices,
    penalties: Floats,
    groups: Indices,
) -> None:
    """Write to each row of `groups` a reference, then the candidates nearest to it, in no order.

    A patch is named by the index of its first sample in the flat `guide`, whose rows are `stride` apart. It
    has `height` samples below each of the offsets `columns`. The candidates lie at `offsets` from the
    reference, block by block, and `penalties` are added to their distances.
    """
    distances = np.empty(len(offsets), np.float32)
    high = 1.0
    for index, reference in enumerate(references):
        for at in range(0, len(offsets), _BLOCK):
            first = reference + offsets[at]
            _compare_block(guide, reference, first, columns, height, stride, penalties, distances, at)
        group = groups[index]
        group[:] = reference
        low, high = _bracket(distances, len(group) - 1, high if high < _NEVER else 1.0)
        found = _collect(distances, 0.0, low, reference, offsets, group, 1)
        if found < len(group):
            _collect(distances, low, high, reference, offsets, group, found)
