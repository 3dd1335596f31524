"""The fused kernel of the band filter: split blocks into bands, weigh the bands, and put them together.

Each vector lane holds another block, `HOP` samples further along X. For their samples to lie side by side,
a tile's rows are stored in phases: samples 0, 4, 8, ..., then 1, 5, 9, ..., and so on. Tables tell the
kernel where things are, so it does not know how many dimensions there are.
"""

import numpy as np

from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.runtime.simd import LANES, evens, load, minimum, odds, splat, store, weave_high, weave_low
from pellucid.core.signal import Floats
from pellucid.core.steerable.gabor import BLOCK, Indices

#: The distance between neighbouring blocks of one grid.
HOP = 4

_ROOT_HALF = 0.5**0.5
# Keeps 0 / 0, overflow and slow denormal numbers out of the gains.
_LEAST_ENERGY = 1e-32
_LEAST_GAIN = 1e-7


# The bank: sizes, matrices, butterflies, bands and taper, as in `Bank`.
BankTables = tuple[Indices, Floats, Indices, Indices, Floats]
# For each band the energy at which its gain is 1/2, and the noise variance that it adds to a sample.
NoiseTables = tuple[Floats, Floats]
# Where to read: the source's rows, the columns in them, and the range of columns that are consecutive.
Reading = tuple[Indices, Indices, int, int]
# Where to write: the tile's rows, the target's rows, and their width.
Writing = tuple[Indices, Indices, int]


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
    for index in range(len(offsets)):
        at = origin + offsets[index]
        store(sums, at, load(sums, at) + value * taper[index])


@inline
def _split_phases(source: Floats, reading: Reading, tile: Floats) -> None:
    rows, columns, start, stop = reading
    width = len(columns)
    length = width // HOP
    line = np.empty(width, np.float32)
    for index in range(len(rows)):
        row = source[rows[index] :]
        for x in range(start):
            line[x] = row[columns[x]]
        for x in range(stop, width):
            line[x] = row[columns[x]]
        run, middle = row[columns[start] :], line[start:stop]
        for x in range(len(middle)):
            middle[x] = run[x]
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
def _merge_phases(sums: Floats, weights: Floats, length: int, writing: Writing, target: Floats) -> None:
    tile_rows, rows, width = writing
    line = np.empty(width + HOP * LANES, np.float32)
    for index in range(len(rows)):
        for x in range(0, width, HOP * LANES):
            at = tile_rows[index] + x // HOP
            a = load(sums, at) / load(weights, at)
            b = load(sums, at + length) / load(weights, at + length)
            c = load(sums, at + 2 * length) / load(weights, at + 2 * length)
            d = load(sums, at + 3 * length) / load(weights, at + 3 * length)
            a, b, c, d = weave_low(a, c), weave_low(b, d), weave_high(a, c), weave_high(b, d)
            store(line, x, weave_low(a, b))
            store(line, x + LANES, weave_high(a, b))
            store(line, x + 2 * LANES, weave_low(c, d))
            store(line, x + 3 * LANES, weave_high(c, d))
        out = target[rows[index] :]
        for x in range(width):
            out[x] = line[x]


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
    " Tuple((i8[::1], i8[::1], i8)), f4[::1], f4[::1])"
)
def filter_tile(
    noisy: Floats,
    pilot: Floats,
    reading: Reading,
    origins: Indices,
    grids: Indices,
    bank: BankTables,
    noise: NoiseTables,
    writing: Writing,
    values: Floats,
    errors: Floats,
) -> None:
    """Filter one tile of `noisy` into `values`.

    Each row of `origins` names a grid and where a vector of its blocks starts; the grid's row in `grids`
    says where a block's samples lie from there. With r a band's threshold over its energy, the gain is
    1 / (1 + r^4). If `pilot` is not empty the gain is Wiener's, 1 / (1 + r), on the pilot's energy, and
    `errors` is written too.
    """
    sizes, matrices, butterflies, bands, taper = bank
    guided = len(pilot) > 0
    extent, sources = len(reading[0]) * len(reading[1]), 2 if guided else 1
    tiles, sums = np.empty((sources, extent), np.float32), np.zeros((1 + sources, extent), np.float32)
    for source in range(sources):
        _split_phases(pilot if source else noisy, reading, tiles[source])
    block, line = _aligned(len(taper) * LANES), _aligned(BLOCK * LANES)
    guide = _aligned(len(block)) if guided else block
    weight_sums, value_sums, error_sums = sums[0], sums[1], sums[sources]
    for vector in range(len(origins)):
        offsets, origin = grids[origins[vector, 0]], origins[vector, 1]
        for source in range(sources):
            target = guide if source else block
            _gather(tiles[source], origin, offsets, target)
            _transform(target, sizes, matrices[0], True, line)
            _butterflies(target, butterflies, True)
        passed, error = _weigh_bands(block, guide, guided, bands, noise)
        _butterflies(block, butterflies, False)
        _transform(block, sizes, matrices[1], False, line)
        weight = 1 / passed  # Blocks that let less noise through count for more.
        for index in range(len(offsets)):
            at = origin + offsets[index]
            store(value_sums, at, load(value_sums, at) + load(block, index * LANES) * weight)
        _spread(weight_sums, origin, offsets, taper, weight)
        if guided:
            _spread(error_sums, origin, offsets, taper, error * weight)
    for source in range(sources):
        _merge_phases(
            sums[1 + source], weight_sums, len(reading[1]) // HOP, writing, errors if source else values
        )
