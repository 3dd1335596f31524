"""The fused kernel of the band filter: split blocks into bands, weigh the bands, and put them together.

Each vector lane holds another block, `HOP` samples further along X. For their samples to lie side by side,
a tile's rows are stored in phases: samples 0, 4, 8, ..., then 1, 5, 9, ..., and so on. Tables tell the
kernel where things are, so it does not know how many dimensions there are.
"""

import numpy as np

from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.runtime.simd import (
    LANES,
    evens,
    load,
    minimum,
    odds,
    prefetch,
    splat,
    store,
    weave_high,
    weave_low,
)
from pellucid.core.signal import Floats
from pellucid.core.steerable.gabor import BLOCK, Indices

#: The distance between neighbouring blocks of one grid.
HOP = 4

_ROOT_HALF = 0.5**0.5
# A tile's rows are too short for the processor to see them coming.
_ROWS_AHEAD = 3
# Keeps 0 / 0, overflow and slow denormal numbers out of the gains.
_LEAST_ENERGY = 1e-32
_LEAST_GAIN = 1e-7


# The bank: sizes, matrices, butterflies and bands, as in `Bank`, and the taper along X.
BankTables = tuple[Indices, Floats, Indices, Indices, Floats]
# For each band the energy at which its gain is 1/2, and the noise variance that it adds to a sample.
NoiseTables = tuple[Floats, Floats]
# Where to read: the source's rows, the columns in them, and the range of columns that are consecutive.
Reading = tuple[Indices, Indices, int, int]
# Where to write: the tile's rows, the target's rows, and their width.
Writing = tuple[Indices, Indices, int]
# For each of those rows, the rows of blocks that cover it, and their tapers there. Then the number of all.
Covers = tuple[Indices, Floats, int]


@inline
def _aligned(length: int) -> Floats:
    spare = np.empty(length + LANES, np.float32)
    start = (LANES - np.int64(spare.ctypes.data) // 4 % LANES) % LANES
    return spare[start : start + length]


@inline
def _load_four(block: Floats, at: int, step: int) -> tuple[Floats, Floats, Floats, Floats]:
    return load(block, at), load(block, at + step), load(block, at + 2 * step), load(block, at + 3 * step)


@inline
def _analyse_line(block: Floats, at: int, step: int, matrix: Floats) -> None:
    x0, x1, x2, x3 = _load_four(block, at, step)
    x4, x5, x6, x7 = _load_four(block, at + 4 * step, step)
    e0, e1, e2, e3 = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    o0, o1, o2, o3 = x0 - x7, x1 - x6, x2 - x5, x3 - x4
    for row in range(4):
        even = e0 * matrix[row, 0] + e1 * matrix[row, 1] + e2 * matrix[row, 2] + e3 * matrix[row, 3]
        store(block, at + row * step, even)
    for row in range(4, 8):
        odd = o0 * matrix[row, 0] + o1 * matrix[row, 1] + o2 * matrix[row, 2] + o3 * matrix[row, 3]
        store(block, at + row * step, odd)


@inline
def _synthesise_line(block: Floats, at: int, step: int, matrix: Floats) -> None:
    e0, e1, e2, e3 = _load_four(block, at, step)
    o0, o1, o2, o3 = _load_four(block, at + 4 * step, step)
    for row in range(4):
        even = e0 * matrix[row, 0] + e1 * matrix[row, 1] + e2 * matrix[row, 2] + e3 * matrix[row, 3]
        odd = o0 * matrix[row, 4] + o1 * matrix[row, 5] + o2 * matrix[row, 6] + o3 * matrix[row, 7]
        store(block, at + row * step, even + odd)
        store(block, at + (7 - row) * step, even - odd)


@inline
def _multiply_line(block: Floats, at: int, step: int, matrix: Floats, size: int, line: Floats) -> None:
    for row in range(size):
        store(line, row * LANES, load(block, at + row * step))
    for row in range(size):
        total = splat(0)
        for column in range(size):
            total += load(line, column * LANES) * matrix[row, column]
        store(block, at + row * step, total)


@inline
def _transform(block: Floats, sizes: Indices, matrices: Floats, forward: bool, line: Floats) -> None:
    step = len(block)
    for axis in range(len(sizes)):
        size, matrix, span = sizes[axis], matrices[axis], step
        step = span // size
        for start in range(0, len(block), span):
            for at in range(start, start + step, LANES):
                if size != BLOCK:
                    _multiply_line(block, at, step, matrix, size, line)
                elif forward:
                    _analyse_line(block, at, step, matrix)
                else:
                    _synthesise_line(block, at, step, matrix)


@inline
def _butterflies(block: Floats, pairs: Indices, forward: bool) -> None:
    for count in range(len(pairs)):
        index = count if forward else len(pairs) - 1 - count
        first, second = pairs[index, 0] * LANES, pairs[index, 1] * LANES
        left, right = load(block, first) * _ROOT_HALF, load(block, second)
        store(block, first, left + right * _ROOT_HALF)
        store(block, second, left - right * _ROOT_HALF)


@inline
def _gather(tile: Floats, origin: int, offsets: Indices, block: Floats) -> None:
    for index in range(len(offsets)):
        store(block, index * LANES, load(tile, origin + offsets[index]))


@inline
def _spread(sums: Floats, origin: int, offsets: Indices, taper: Floats, value: Floats) -> None:
    """Along X only. The other axes' tapers are applied once for each row, in `_covering`."""
    for index in range(len(taper)):
        at = origin + offsets[index]
        store(sums, at, load(sums, at) + value * taper[index])


@inline
def _add_blocks(sums: Floats, origin: int, offsets: Indices, block: Floats, weight: Floats) -> None:
    for index in range(len(offsets)):
        at = origin + offsets[index]
        store(sums, at, load(sums, at) + load(block, index * LANES) * weight)


@inline
def _add_overlapping(sums: Floats, origin: int, offsets: Indices, block: Floats, weights: Floats) -> None:
    """A row's second half lies on the first half of the next lane's. `weights` are 0, then each lane's."""
    weight, earlier, last = load(weights, 1), load(weights, 0), weights[LANES]
    for row in range(0, len(offsets), BLOCK):
        for index in range(row, row + HOP):
            at, second = origin + offsets[index], (index + HOP) * LANES
            both = load(block, index * LANES) * weight + load(block, second - 1) * earlier
            store(sums, at, load(sums, at) + both)
            sums[np.uint64(at + LANES)] += block[np.uint64(second + LANES - 1)] * last


@inline
def _covering(sums: Floats, covers: Covers, row: int, at: int) -> Floats:
    total, (blocks, tapers, _) = splat(0), covers
    for index in range(blocks.shape[1]):
        total += load(sums, blocks[row, index] + at) * tapers[row, index]
    return total


@inline
def _fetch_ahead(array: Floats, rows: Indices, index: int, start: int, count: int) -> None:
    first = rows[min(index + _ROWS_AHEAD, len(rows) - 1)] + start
    for at in range(first, first + count + LANES, LANES):
        prefetch(array, at)


@inline
def _copy(source: Floats, start: int, target: Floats, to: int, count: int) -> None:
    if count < LANES:
        for x in range(count):
            target[to + x] = source[start + x]
    else:
        for stride in range(0, count, LANES):
            x = min(stride, count - LANES)
            store(target, to + x, load(source, start + x))


@inline
def _split_phases(source: Floats, reading: Reading, tile: Floats) -> None:
    rows, columns, start, stop = reading
    width = len(columns)
    length = width // HOP
    line = np.empty(width, np.float32)
    for index in range(len(rows)):
        row = rows[index]
        _fetch_ahead(source, rows, index, columns[start], stop - start)
        for x in range(start):
            line[x] = source[row + columns[x]]
        for x in range(stop, width):
            line[x] = source[row + columns[x]]
        _copy(source, row + columns[start], line, start, stop - start)
        for stride in range(0, length, LANES):
            x = min(stride, length - LANES)
            a, b = load(line, HOP * x), load(line, HOP * x + LANES)
            c, d = load(line, HOP * x + 2 * LANES), load(line, HOP * x + 3 * LANES)
            a, b, c, d = evens(a, b), evens(c, d), odds(a, b), odds(c, d)
            at = index * width + x
            store(tile, at, evens(a, b))
            store(tile, at + length, evens(c, d))
            store(tile, at + 2 * length, odds(a, b))
            store(tile, at + 3 * length, odds(c, d))


@inline
def _write_row(phases: Floats, line: Floats, writing: Writing, index: int, target: Floats) -> None:
    length, (_, rows, width) = len(phases) // HOP, writing
    _fetch_ahead(target, rows, index, 0, width)
    for x in range(0, length, LANES):
        a, b, c, d = _load_four(phases, x, length)
        a, b, c, d = weave_low(a, c), weave_low(b, d), weave_high(a, c), weave_high(b, d)
        store(line, HOP * x, weave_low(a, b))
        store(line, HOP * x + LANES, weave_high(a, b))
        store(line, HOP * x + 2 * LANES, weave_low(c, d))
        store(line, HOP * x + 3 * LANES, weave_high(c, d))
    _copy(line, 0, target, rows[index], width)


@inline
def _write_means(
    sums: tuple[Floats, Floats, Floats],
    pitch: int,
    covers: Covers,
    writing: Writing,
    values: Floats,
    errors: Floats,
) -> None:
    (value_sums, weight_sums, error_sums), (tile_rows, rows, width) = sums, writing
    length = -(-width // (HOP * LANES)) * LANES
    own_values, own_errors, line = _aligned(HOP * length), _aligned(HOP * length), _aligned(HOP * length)
    for index in range(len(rows)):
        for phase in range(HOP):
            for x in range(0, length, LANES):
                at, to = phase * (pitch // HOP) + x, phase * length + x
                share = 1 / _covering(weight_sums, covers, index, at)
                store(own_values, to, load(value_sums, tile_rows[index] + at) * share)
                if len(errors):
                    store(own_errors, to, _covering(error_sums, covers, index, at) * share)
        _write_row(own_values, line, writing, index, values)
        if len(errors):
            _write_row(own_errors, line, writing, index, errors)


@inline
def _weigh_bands(
    block: Floats, guide: Floats, guided: bool, bands: Indices, noise: NoiseTables
) -> tuple[Floats, Floats]:
    """Apply the gains. Returns the noise variance that passes, and the error variance by Wiener's theory."""
    thresholds, variances = noise
    passed, error = splat(variances[0]), splat(0)
    for band in range(1, len(bands)):
        real_at, imag_at = bands[band, 0] * LANES, bands[band, 1] * LANES
        real, imag = load(guide, real_at), load(guide, imag_at)
        energy = real * real + imag * imag + _LEAST_ENERGY
        if guided:
            real, imag = load(block, real_at), load(block, imag_at)
            gain = energy / (energy + thresholds[band]) + _LEAST_GAIN
        else:
            ratio = minimum(thresholds[band] / energy, _LEAST_GAIN**-0.25)
            gain = 1 / (1 + ratio * ratio * (ratio * ratio))
        error += gain * variances[band]
        passed += gain * gain * variances[band]
        store(block, real_at, real * gain)
        store(block, imag_at, imag * gain)
    return passed, error


@kernel(
    "void(f4[::1], f4[::1], Tuple((i8[::1], i8[::1], i8, i8)), i8[:, ::1], i8[:, ::1],"
    " Tuple((i8[::1], f4[:, :, :, ::1], i8[:, ::1], i8[:, ::1], f4[::1])), UniTuple(f4[::1], 2),"
    " Tuple((i8[:, ::1], f4[:, ::1], i8)), Tuple((i8[::1], i8[::1], i8)), f4[::1], f4[::1])"
)
def filter_tile(
    noisy: Floats,
    pilot: Floats,
    reading: Reading,
    origins: Indices,
    grids: Indices,
    bank: BankTables,
    noise: NoiseTables,
    covers: Covers,
    writing: Writing,
    values: Floats,
    errors: Floats,
) -> None:
    """Filter one tile of `noisy` into `values`.

    Each row of `origins` names a grid, and where a vector of its blocks starts: in the tile, and among the
    rows of blocks. The grid's row in `grids` says where a block's samples lie from there. With r a band's
    threshold over its energy, the gain is 1 / (1 + r^4). If `pilot` is not empty the gain is Wiener's,
    1 / (1 + r), on the pilot's energy, and `errors` is written too.
    """
    sizes, matrices, butterflies, bands, taper = bank
    guided = len(pilot) > 0
    pitch, sources = len(reading[1]), 2 if guided else 1
    tiles = np.empty((sources, len(reading[0]) * pitch), np.float32)
    for source in range(sources):
        _split_phases(pilot if source else noisy, reading, tiles[source])
    value_sums, block_sums = np.zeros_like(tiles[0]), np.zeros((2, covers[2] * pitch), np.float32)
    weight_sums, error_sums, weights = block_sums[0], block_sums[1], np.zeros(LANES + 1, np.float32)
    block, line = _aligned(grids.shape[1] * LANES), _aligned(BLOCK * LANES)
    guide = _aligned(len(block)) if guided else block
    for vector in range(len(origins)):
        offsets, origin, place = grids[origins[vector, 0]], origins[vector, 1], origins[vector, 2]
        for source in range(sources - 1, -1, -1):
            target = guide if source else block
            _gather(tiles[source], origin, offsets, target)
            _transform(target, sizes, matrices[0], True, line)
            _butterflies(target, butterflies, True)
        passed, error = _weigh_bands(block, guide, guided, bands, noise)
        _butterflies(block, butterflies, False)
        _transform(block, sizes, matrices[1], False, line)
        weight = 1 / passed  # Blocks that let less noise through count for more.
        if len(taper) == BLOCK:
            store(weights, 1, weight)
            _add_overlapping(value_sums, origin, offsets, block, weights)
        else:
            _add_blocks(value_sums, origin, offsets, block, weight)
        _spread(weight_sums, place, offsets, taper, weight)
        if guided:
            _spread(error_sums, place, offsets, taper, error * weight)
    _write_means((value_sums, weight_sums, error_sums), pitch, covers, writing, values, errors)
