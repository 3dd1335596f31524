"""Ordinary kriging of some positions from their nearest known samples, one position to a vector lane."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.gaps.kriging.neighbours import UNKNOWN, Indices, Neighbours, search_order
from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.runtime.simd import LANES, load, maximum, splat, sqrt, store
from pellucid.core.signal import Floats

# These keep the system solvable in float32 where the metric all but merges two samples.
_LEAST_NUGGET = 1e-3
_ROUNDING = 2e-6


@dataclass(frozen=True, eq=False)
class Samples:
    """What is known on a grid."""

    #: Shaped (channels, *positions).
    values: Floats
    #: By how much each may differ from the truth at its place, squared.
    variance: Floats
    #: Each sample's error variance in units of the variogram at distance 1, or `UNKNOWN`.
    nugget: Floats
    #: How far each sample or target lies from its grid point, as (axes, *positions); empty if none does.
    shifts: Floats
    #: The distance between grid points along each axis; the least is 1.
    spacing: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Shaped (channels, targets), but for `distance`."""

    values: Floats
    #: The kriging variance in units of the variogram, which rises with the distance from the data.
    distance: Floats
    #: The variogram's scale that explains the neighbours best.
    roughness: Floats
    #: The neighbours' own variance, the nearest counting most.
    inherited: Floats


def predict(
    samples: Samples, targets: Indices, found: Neighbours, metric: Floats, noise: Floats | float, roots: int
) -> Prediction:
    """Krige the flat indices `targets` from the neighbours `found`.

    The variogram is (d' metric d) ^ (1 - 2 ^ -roots) for an offset d, with `metric` shaped
    (axes, axes, targets). `noise` is added, for each target, to the nugget of all its neighbours.
    """
    shape, channels, padded = samples.nugget.shape, len(samples.values), len(found)
    offsets, jumps = search_order(shape, samples.spacing)
    tables = np.ones((len(shape) ** 2 + 1, padded), np.float32)
    tables[:-1, : len(targets)], tables[-1, : len(targets)] = metric.reshape(-1, len(targets)), noise
    out = np.empty((3 * channels + 1, padded), np.float32)
    grids = (samples.values, samples.variance, samples.nugget[None], samples.shifts)
    known, variance, nugget, shifts = (grid.reshape(len(grid), samples.nugget.size) for grid in grids)
    steps, flat = np.array(offsets.T, np.float32, order="C"), out.reshape(-1)
    _krige(known, variance, nugget, shifts, steps, jumps, targets, found, tables.reshape(-1), roots, flat)
    values, roughness, inherited = out[:-1, : len(targets)].reshape(3, channels, -1)
    return Prediction(values, out[-1, : len(targets)], roughness, inherited)


@inline
def _gather(source: Floats, indices: NDArray[np.uint64], target: Floats) -> None:
    for slot in range(len(indices)):
        target[slot] = source[indices[slot]]


@inline
def _variogram(square: Floats, roots: int) -> Floats:
    power = root = sqrt(maximum(square, 0))
    for _ in range(roots - 1):
        root = sqrt(root)
        power = power * root
    return power


@inline
def _build_system(
    places: Floats, mapped: Floats, nuggets: Floats, ndim: int, roots: int, own: Floats, system: Floats
) -> None:
    """The covariances of the neighbours' differences from the target, in the lower triangle."""
    count = len(own) // LANES
    for row in range(count):
        square = splat(0)
        for at in range(row * LANES, ndim * len(own), len(own)):
            square += load(places, at) * load(mapped, at)
        first = _variogram(square, roots)
        store(own, row * LANES, first)
        for column in range(row):
            square = splat(0)
            for axis in range(ndim):
                left, right = axis * len(own) + row * LANES, axis * len(own) + column * LANES
                square += (load(places, left) - load(places, right)) * (
                    load(mapped, left) - load(mapped, right)
                )
            entry = first + load(own, column * LANES) - _variogram(square, roots)
            store(system, (row * count + column) * LANES, entry)
        store(system, (row * count + row) * LANES, first * (2 + 2 * _ROUNDING) + load(nuggets, row * LANES))


@inline
def _factorise(system: Floats, count: int, rows: int) -> None:
    """Cholesky's factor with its diagonal inverted. The rows after `count` are solved against it."""
    for column in range(count):
        pivot_row, inverse = column * count * LANES, splat(0)
        for row in range(column, rows):
            start = row * count * LANES
            entry = total = load(system, start + column * LANES)
            for done in range(column):
                total -= load(system, start + done * LANES) * load(system, pivot_row + done * LANES)
            if row == column:
                inverse = splat(1) / sqrt(maximum(total, entry * _ROUNDING + _LEAST_NUGGET))
            store(system, start + column * LANES, total * inverse)


@kernel(
    "void(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], i8[::1], i8[::1], i4[:, ::1], f4[::1],"
    " i8, f4[::1])"
)
def _krige(
    values: Floats,
    variance: Floats,
    nugget: Floats,
    shifts: Floats,
    offsets: Floats,
    jumps: Indices,
    targets: Indices,
    found: Neighbours,
    tables: Floats,
    roots: int,
    out: Floats,
) -> None:
    """Under the covariances come a row of ones and a row of values for each channel."""
    channels, ndim, (total, count) = len(values), len(offsets), found.shape
    line = count * LANES
    spare = np.empty((2 * ndim + 2 * channels + count + 5) * line, np.float32)
    rest = spare[-np.int64(spare.ctypes.data) // 4 % LANES :]  # Vectors that straddle cache lines are slow.
    own, nuggets, used, places = rest[:line], rest[line:], rest[2 * line :], rest[3 * line :]
    mapped, doubts, system = (
        places[ndim * line :],
        places[2 * ndim * line :],
        places[(2 * ndim + channels) * line :],
    )
    which, where = np.empty(line, np.uint64), np.empty(line, np.uint64)
    ones, sides = count * line, (count + 1) * line
    for first in range(0, total, LANES):
        for lane in range(LANES):
            target, row = targets[min(first + lane, len(targets) - 1)], found[first + lane]
            for neighbour in range(count):
                index, slot = row[neighbour], np.uint64(neighbour * LANES + lane)
                which[slot] = index if index >= 0 else max(row[0], 0)
                where[slot], used[slot] = target + jumps[which[slot]], index >= 0
        _gather(nugget[0], where, nuggets)
        for channel in range(channels):
            _gather(values[channel], where, system[sides + channel * line :])
            _gather(variance[channel], where, doubts[channel * line :])
        for axis in range(ndim):
            _gather(offsets[axis], which, places[axis * line :])
            if len(shifts):
                _gather(shifts[axis], where, mapped)
                for lane in range(LANES):
                    own[lane] = shifts[axis, targets[min(first + lane, len(targets) - 1)]]
                for at in range(0, line, LANES):
                    store(
                        places,
                        axis * line + at,
                        load(places, axis * line + at) + load(mapped, at) - load(own, 0),
                    )
        noise = load(tables, ndim * ndim * total + first) + _LEAST_NUGGET
        for neighbour in range(count):
            store(
                nuggets,
                neighbour * LANES,
                load(nuggets, neighbour * LANES) + noise + (1 - load(used, neighbour * LANES)) * UNKNOWN,
            )
            store(system, ones + neighbour * LANES, splat(1))
            for axis in range(ndim):
                image = splat(0)
                for other in range(ndim):
                    entry = load(tables, (axis * ndim + other) * total + first)
                    image += entry * load(places, other * line + neighbour * LANES)
                store(mapped, axis * line + neighbour * LANES, image)
        for channel in range(channels):  # From the nearest sample's value, so that a constant stays exact.
            start = sides + channel * line
            nearest = load(system, start)
            store(out, channel * total + first, nearest)
            for at in range(start, start + line, LANES):
                store(system, at, load(system, at) - nearest)
        _build_system(places, mapped, nuggets, ndim, roots, own, system)
        _factorise(system, count, count + 1 + channels)
        precision, closeness, freedom = splat(0), splat(1e-30), splat(-1)
        for at in range(0, line, LANES):
            precision += load(system, ones + at) * load(system, ones + at)
            far = load(own, at) + load(nuggets, at)
            weight = load(used, at)
            weight /= far * far
            store(own, at, weight)
            closeness, freedom = closeness + weight, freedom + load(used, at)
        store(out, 3 * channels * total + first, splat(1) / precision)
        for channel in range(channels):
            cross, energy, inherited = splat(0), splat(0), splat(0)
            for at in range(0, line, LANES):
                side = load(system, sides + channel * line + at)
                cross, energy = cross + side * load(system, ones + at), energy + side * side
                inherited += load(own, at) * load(doubts, channel * line + at)
            at = channel * total + first
            store(out, at, load(out, at) + cross / precision)
            store(
                out,
                at + channels * total,
                maximum(energy - cross * cross / precision, 0) / maximum(freedom, 1),
            )
            store(out, at + 2 * channels * total, inherited / closeness)
