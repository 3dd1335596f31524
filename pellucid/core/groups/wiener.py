"""The estimate of a group of patches: a ridge regression on the group's own pilot.

With the patches as the rows of X (the pilot) and Y (the noisy ones), each less its mean row, the estimate is
Y W. The weights W minimise |X W - X|^2 + r tr(W' N W), which is the expected error if the pilot is true and
the noise of a patch has covariance N. So W = I - r (X'X + r N)^-1 N.

All matrices lie in one flat array, `work`, and are named by where they start. Their rows are `pitch` apart,
a whole number of vectors, and padded with zeros.
"""

import numpy as np

from pellucid.core.groups.matching import Indices
from pellucid.core.jit import inline, kernel
from pellucid.core.signal import Floats
from pellucid.core.simd import LANES, lane_sum, load, load_half, load_one, maximum, splat, store, store_half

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
    scaled = spare + PANEL * pitch
    for first in range(0, size, PANEL):
        count = min(PANEL, size - first)
        for at in range(0, PANEL * pitch, LANES):
            store(work, spare + at, load(work, matrix + first * pitch + at))
        for row in range(count):
            own = spare + row * pitch
            factor = -_ONE / maximum(load_one(work, own + first + row), _LOADING / 2)
            for column in range(0, pitch, LANES):
                line = load(work, own + column) - load(unit, pitch + column - first - row)
                change = line * factor
                for later in range(row + 1, count):
                    at = spare + later * pitch + column
                    store(work, at, load(work, at) + change * load_one(work, own + first + later))
                store(work, own + column, line)
                store(work, scaled + row * pitch + column, change)
        _add_product(work, spare, 1, pitch, scaled, matrix, size, count, pitch)
    for index in range(size):
        work[matrix + index * (pitch + 1)] -= np.float32(2)


@inline
def _gather(
    source: Floats, group: Indices, rows: Indices, width: int, work: Floats, out: int, mask: Floats
) -> None:
    """Copy the patches to the rows of `out`, less their mean, which goes to the row after them."""
    count, pitch = len(group), len(mask)
    for member in range(count):  # In this order, what a store spills past its row is overwritten.
        for row in range(len(rows)):
            store_half(work, out + member * pitch + row * width, load_half(source, group[member] + rows[row]))
    for column in range(0, pitch, LANES):
        mean, inside = splat(0), load(mask, column)
        for member in range(count):
            mean += load(work, out + member * pitch + column)
        mean = mean * np.float32(1 / count)
        for member in range(count):
            at = out + member * pitch + column
            store(work, at, (load(work, at) - mean) * inside)
        store(work, out + count * pitch + column, mean * inside)


@inline
def _level(removed: Floats, group: Indices, rows: Indices, edge: Floats, variance: float) -> float:
    """The share of the noise's amplitude that a group still holds, judged by how much has been removed."""
    energy = splat(0)
    for corner in group:
        some = splat(0)
        for row in rows:
            some += load_half(removed, corner + row)
        energy += some
    mean = lane_sum(energy * edge) / (lane_sum(edge) * np.float32(len(group) * len(rows)))
    return float(max(_ONE - np.sqrt(mean / variance), np.float32(LEAST_LEVEL)))


@inline
def _fill(work: Floats, out: int, length: int, source: int, factor: float) -> None:
    for at in range(0, length, LANES):
        store(work, out + at, load(work, source + at) * factor)


@inline
def _trace(work: Floats, matrix: int, size: int, pitch: int) -> float:
    total = np.float32(0)
    for index in range(size):
        total += work[matrix + index * (pitch + 1)]
    return float(total)


@inline
def _add_to_diagonal(work: Floats, matrix: int, size: int, pitch: int, value: float) -> None:
    for index in range(size):
        work[matrix + index * (pitch + 1)] += np.float32(value)


@inline
def _scatter(
    work: Floats, source: int, pitch: int, group: Indices, rows: Indices, width: int, weights: int,
    edge: Floats, level: float, totals: Floats,
) -> None:  # fmt: skip
    """Add the weighted patches, the weights and the weighted level to the three thirds of `totals`."""
    third = len(totals) // 3
    for row in range(len(rows)):
        weight = load_half(work, weights + row * width) * edge
        levels = weight * level
        for member in range(len(group)):
            at, value = group[member] + rows[row], load_half(work, source + member * pitch + row * width)
            store_half(totals, at, load_half(totals, at) + value * weight)
            store_half(totals, at + third, load_half(totals, at + third) + weight)
            store_half(totals, at + 2 * third, load_half(totals, at + 2 * third) + levels)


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
    square, slot = pitch * pitch, (max(count, pitch) + 2) * pitch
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
        level = np.float32(_level(removed, group, rows, load(edge, 0), variance))
        strength = np.float32(ridge * count * level * level)
        _gather(pilot, group, rows, width, work, guides, mask)
        _gather(noisy, group, rows, width, work, patches, mask)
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
