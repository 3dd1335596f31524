"""The estimate of a group of patches: a ridge regression on the group's own pilot.

With the patches as the rows of X (the pilot) and Y (the noisy ones), each less its mean row, the estimate is
Y W. The weights W minimise |X W - X|^2 + r tr(W' N W), which is the expected error if the pilot is true and
the noise of a patch has covariance N. So W = I - r (X'X + r N)^-1 N.

All matrices lie in one flat array, `work`, and are named by where they start. Their rows are `pitch` apart,
a whole number of vectors, and padded with zeros.
"""

from typing import Any

import numpy as np

from pellucid.core.patches.matching import Indices
from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.runtime.simd import (
    LANES,
    lane_sum,
    load,
    load_half,
    load_one,
    maximum,
    splat,
    store,
    store_half,
)
from pellucid.core.signal import Floats

#: Matrices are worked on this many rows at a time, so a group's size is a multiple of it.
PANEL = 8
#: The level never falls below this, since what has been removed is not all noise. Tuned with the schedules.
LEAST_LEVEL = 0.27

# Added to the diagonal, as a share of the trace, so that float32 can invert the matrix at any contrast.
_LOADING = np.float32(1e-6)
_ONE = np.float32(1)


@inline
def _add_product(
    work: Floats, left: int, down: int, along: int, right: int, out: int, rows: int, depth: int, pitch: int
) -> None:
    """Add to row i of `out` each row j < depth of `right`, times work[left + i down + j along]."""
    for row in range(0, rows, PANEL):
        for column in range(0, pitch, LANES):
            at = out + row * pitch + column
            sum0, sum1 = load(work, at), load(work, at + pitch)
            sum2, sum3 = load(work, at + 2 * pitch), load(work, at + 3 * pitch)
            sum4, sum5 = load(work, at + 4 * pitch), load(work, at + 5 * pitch)
            sum6, sum7 = load(work, at + 6 * pitch), load(work, at + 7 * pitch)
            for step in range(depth):
                factor, line = left + row * down + step * along, load(work, right + step * pitch + column)
                sum0 += line * load_one(work, factor)
                sum1 += line * load_one(work, factor + down)
                sum2 += line * load_one(work, factor + 2 * down)
                sum3 += line * load_one(work, factor + 3 * down)
                sum4 += line * load_one(work, factor + 4 * down)
                sum5 += line * load_one(work, factor + 5 * down)
                sum6 += line * load_one(work, factor + 6 * down)
                sum7 += line * load_one(work, factor + 7 * down)
            store(work, at, sum0)
            store(work, at + pitch, sum1)
            store(work, at + 2 * pitch, sum2)
            store(work, at + 3 * pitch, sum3)
            store(work, at + 4 * pitch, sum4)
            store(work, at + 5 * pitch, sum5)
            store(work, at + 6 * pitch, sum6)
            store(work, at + 7 * pitch, sum7)


@inline
def _negate_inverse(work: Floats, matrix: int, size: int, pitch: int, spare: int, unit: Floats) -> None:
    """Replace a positive definite matrix of trace near 1 by minus its inverse.

    This is the sweep operator. Sweeping pivot p subtracts f f' / pivot, where f is row p less the unit
    vector, and 2 from the diagonal at p. A panel's sweeps reach the other rows as one product.
    """
    scaled, pivots = spare + PANEL * pitch, spare + 2 * PANEL * pitch
    for first in range(0, size, PANEL):
        count = min(PANEL, size - first)
        # The panel's diagonal block settles every factor, so its vector goes first, and stays in registers.
        home = first - first % LANES
        for turn in range(0, pitch, LANES):
            column = home if turn == 0 else 0 if turn == home else turn
            at, out = matrix + first * pitch + column, spare + column
            row0, row1, row2, row3 = (
                load(work, at),
                load(work, at + pitch),
                load(work, at + 2 * pitch),
                load(work, at + 3 * pitch),
            )
            row4, row5, row6, row7 = (
                load(work, at + 4 * pitch),
                load(work, at + 5 * pitch),
                load(work, at + 6 * pitch),
                load(work, at + 7 * pitch),
            )
            for row in range(count):
                own = pivots + row * 2 * LANES
                if turn == 0:
                    store(work, own, row0)
                own += first - home + row
                line = row0 - load(unit, pitch + column - first - row)
                change: Floats = line * (-_ONE / maximum(load_one(work, own), _LOADING / 2))
                store(work, out + row * pitch, line)
                store(work, out + (PANEL + row) * pitch, change)
                row0, row1 = row1 + change * load_one(work, own + 1), row2 + change * load_one(work, own + 2)
                row2, row3 = row3 + change * load_one(work, own + 3), row4 + change * load_one(work, own + 4)
                row4, row5 = row5 + change * load_one(work, own + 5), row6 + change * load_one(work, own + 6)
                row6 = row7 + change * load_one(work, own + 7)
        _add_product(work, spare, 1, pitch, scaled, matrix, size, count, pitch)
    for index in range(size):
        work[matrix + index * (pitch + 1)] -= np.float32(2)


@inline
def _gather(
    sources: tuple[Floats, Floats, Floats],
    group: Indices,
    rows: Indices,
    width: int,
    work: Floats,
    outs: tuple[int, int],
    pitch: int,
) -> Floats:
    """Copy two sources' patches to the rows of two matrices, and add up those of the third by column."""
    total, start = splat(0), 0
    for corner in group:
        some, at = splat(0), start
        for row in rows:  # What a store spills past its row, the next one overwrites.
            store_half(work, outs[0] + at, load_half(sources[0], corner + row))
            store_half(work, outs[1] + at, load_half(sources[1], corner + row))
            some += load_half(sources[2], corner + row)
            at += width
        total += some
        start += pitch
    return total


@inline
def _centre(work: Floats, matrix: int, count: int, mask: Floats) -> None:
    """Take their mean from the rows, put it in the row after them, and clear the padding."""
    pitch = len(mask)
    for column in range(0, pitch, LANES):
        mean, inside = splat(0), load(mask, column)
        for first in range(0, count, 4):
            at = matrix + first * pitch + column
            mean += (load(work, at) + load(work, at + pitch)) + (
                load(work, at + 2 * pitch) + load(work, at + 3 * pitch)
            )
        mean = mean * inside * np.float32(1 / count)
        for member in range(count):
            at = matrix + member * pitch + column
            store(work, at, load(work, at) * inside - mean)
        store(work, matrix + count * pitch + column, mean)


@inline
def _fill(work: Floats, out: int, length: int, source: int, factor: Any) -> None:
    for at in range(0, length, LANES):
        store(work, out + at, load(work, source + at) * factor)


@inline
def _trace(work: Floats, matrix: int, size: int, pitch: int) -> float:
    total = np.float32(0)
    for index in range(size):
        total += work[matrix + index * (pitch + 1)]
    return float(total)


@inline
def _add_to_diagonal(work: Floats, matrix: int, size: int, pitch: int, value: np.float32) -> None:
    for index in range(size):
        work[matrix + index * (pitch + 1)] += value


@inline
def _scatter(
    work: Floats, source: int, pitch: int, group: Indices, rows: Indices, width: int, weights: int,
    edge: Floats, level: Any, totals: Floats,
) -> None:  # fmt: skip
    """Add the weighted patches, the weights and the weighted level to the three thirds of `totals`."""
    third = len(totals) // 3
    for corner in group:  # Patch by patch: loads would stall on the overlapping stores of a neighbour's row.
        column = 0
        for row in rows:
            at, weight = corner + row, load_half(work, weights + column) * edge
            store_half(totals, at, load_half(totals, at) + weight * load_half(work, source + column))
            store_half(totals, at + third, load_half(totals, at + third) + weight)
            store_half(totals, at + 2 * third, load_half(totals, at + 2 * third) + weight * level)
            column += width
        source += pitch


@kernel("void(f4[::1], f4[::1], f4[::1], i8[:, ::1], i8[::1], f4[:, ::1], f4, f4, f4[::1])")
def filter_groups(
    noisy: Floats,
    pilot: Floats,
    removed: Floats,
    groups: Indices,
    rows: Indices,
    covariance: Floats,
    ridge: float,
    inertia: float,
    totals: Floats,
) -> None:
    """Estimate every group, and add the estimates to `totals` by inverse variance; see `_scatter`.

    A patch has rows of at most half a vector, at the offsets `rows` from its index in the flat arrays.
    `covariance` is that of the original noise within a patch, and `removed` the square of what earlier
    passes took from each sample. The mean patch is the pilot's by the share `inertia`.
    """
    count, size = groups.shape[1], len(covariance)
    width, pitch = size // len(rows), -(-size // LANES) * LANES
    square, slot = pitch * pitch, (max(count, pitch, 2 * LANES) + 2) * pitch
    unaligned = np.zeros(7 * slot + LANES, np.float32)
    work = unaligned[-(unaligned.ctypes.data // 4) % LANES :]
    guides, patches, noise, inverse, filters, estimates, spare = (
        0,
        slot,
        2 * slot,
        3 * slot,
        4 * slot,
        5 * slot,
        6 * slot,
    )
    unit, mask = np.zeros(2 * pitch, np.float32), np.zeros(pitch, np.float32)
    unit[pitch], mask[:size] = 1, 1
    edge = np.zeros(LANES, np.float32)
    edge[:width] = 1
    variance, white = covariance[0, 0], True
    for row in range(size):
        for column in range(size):
            work[noise + row * pitch + column] = covariance[row, column]
            white &= row == column or covariance[row, column] == 0
    for group in groups:
        energy = _gather((pilot, noisy, removed), group, rows, width, work, (guides, patches), pitch)
        # The share of the noise's amplitude that the group still holds, judged by how much has been removed.
        gone = np.sqrt(lane_sum(energy * load(edge, 0)) / (np.float32(count * size) * variance))
        level = max(_ONE - gone, np.float32(LEAST_LEVEL))
        strength = np.float32(ridge * count * level * level)
        _centre(work, guides, count, mask)
        _centre(work, patches, count, mask)
        _fill(work, inverse, square, noise, strength)
        _add_product(work, guides, 1, pitch, guides, inverse, size, count, pitch)
        scale = np.float32(1 / _trace(work, inverse, size, pitch))
        _fill(work, inverse, square, inverse, scale)
        _add_to_diagonal(work, inverse, size, pitch, _LOADING)
        _negate_inverse(work, inverse, size, pitch, spare, unit)
        if white:
            _fill(work, filters, square, inverse, strength * scale * variance)
        else:
            _fill(work, spare, square, noise, strength * scale)
            _fill(work, filters, square, noise, 0)
            _add_product(work, inverse, 1, pitch, spare, filters, size, size, pitch)
        _add_to_diagonal(work, filters, size, pitch, _ONE)
        for column in range(0, pitch, LANES):
            mean = load(work, patches + count * pitch + column)
            mean += (load(work, guides + count * pitch + column) - mean) * inertia
            for member in range(count):
                store(work, estimates + member * pitch + column, mean)
            kept = splat(1 / count)
            for row in range(size):
                kept += load(work, filters + row * pitch + column) * load(
                    work, filters + row * pitch + column
                )
            store(work, spare + column, _ONE / kept)
        _add_product(work, patches, pitch, 1, filters, estimates, count, size, pitch)
        _scatter(work, estimates, pitch, group, rows, width, spare, load(edge, 0), level, totals)
