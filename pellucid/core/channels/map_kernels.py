"""Encoding and decoding channel-coded feature maps (Felsberg 2012, algorithms 2.6 and 2.7).

The conventions are those of `kernels`. After a change to its helpers, delete this file's cached kernels.
"""

import numpy as np

from pellucid.core.channels.kernels import (
    EMPTY,
    OVERLAP,
    b_spline,
    centre_strength,
    channel_centre,
    find_mode,
    gather,
    locate,
    spline_coefficients,
)
from pellucid.core.runtime.elementary import exp
from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.runtime.simd import LANES, load, splat, store
from pellucid.core.signal import Floats

_ZERO, _ONE = np.float32(0), np.float32(1)
# The logarithm of a mode's weight, over the strongest one's, that is too little to count.
_NEGLIGIBLE = np.float32(-14)


@kernel("void(f4[:, ::1], f4[:, ::1], i8, i8, f4[::1], f8, i8, i8, f4[:, :, ::1])")
def encode_map(
    values: Floats,
    weights: Floats,
    top: int,
    left: int,
    window: Floats,
    spacing: float,
    first: int,
    cycle: int,
    out: Floats,
) -> None:
    """A channel-coded feature map (2.25), with the sum over all channels as its last plane.

    `window` is the spatial spline, three steps long. That of the first node starts at (`top`, `left`).
    """
    (count, rows, columns), step = out.shape, len(window) // 3
    begin, end = max(left, 0), min(left + (columns + 2) * step, values.shape[1])
    pitch = (columns + 2) * step + LANES
    # Three rows of nodes share each band of samples. They take turns in `sums`.
    sums = np.zeros(3 * count * pitch, np.float32)
    positions, trust = np.zeros(step * pitch, np.float32), np.zeros(step * pitch, np.float32)
    for band in range(rows + 2):
        start = top + band * step
        lines = range(max(-start, 0), min(step, len(values) - start))
        for y in lines:
            at = y * pitch + begin - left
            locate(values[start + y, begin:end], spacing, first, cycle, positions[at:])
            given, row = weights[start + y, begin:end], trust[at:]
            for x in range(len(given)):
                row[x] = given[x]
        for channel in range(count):
            centre, turn = channel_centre(channel, cycle)
            new, middle = (band % 3 * count + channel) * pitch, ((band + 2) % 3 * count + channel) * pitch
            old = ((band + 1) % 3 * count + channel) * pitch
            for x in range(0, pitch - LANES, LANES):
                rising, level, falling = splat(0), load(sums, middle + x), load(sums, old + x)
                for y in lines:
                    share = load(trust, y * pitch + x)
                    if channel < count - 1:
                        share = share * b_spline(load(positions, y * pitch + x) - centre, turn)
                    rising = rising + share * window[y]
                    level = level + share * window[y + step]
                    falling = falling + share * window[y + 2 * step]
                store(sums, new + x, rising)
                store(sums, middle + x, level)
                store(sums, old + x, falling)
            for column in range(columns if band >= 2 else 0):
                total, at = _ZERO, np.uint64(old + column * step)
                for tap in range(np.uint64(len(window))):
                    total += window[tap] * sums[at + tap]
                out[channel, band - 2, column] = total


@inline
def _masses(spline: Floats, n: int, node: int, columns: int) -> tuple[np.float32, np.float32]:
    """The least and greatest strength at a cell's centre, over a square's corners."""
    least, most = _ONE, _ZERO
    for corner in range(4):
        i = node + (corner >> 1) * columns + (corner & 1)
        mass = centre_strength(
            spline[n, i], spline[n + 1, i], spline[n + 2, i], spline[n + 3, i], spline[n + 4, i]
        )
        least, most = min(least, mass), max(most, mass)
    return least, most


@inline
def _may_hold_mode(spline: Floats, n: int, node: int, columns: int) -> bool:
    """Whether a mix of a square's corners can have a mode in this cell.

    The error's slope lies within its three Bernstein coefficients, which are linear in the corners.
    """
    falls = rises = filled = False
    for corner in range(4):
        i = node + (corner >> 1) * columns + (corner & 1)
        a, b, c, d, e = spline[n, i], spline[n + 1, i], spline[n + 2, i], spline[n + 3, i], spline[n + 4, i]
        own = np.float32(0.125) * (b + d) + np.float32(0.75) * c
        falls |= min(a + b - c - d, b - d) <= OVERLAP * own
        rises |= max(b + c - d - e, b - d) >= -OVERLAP * own
        filled |= own > EMPTY
    return falls and rises and filled


@kernel("void(f4[:, ::1], i8, i8, f8, i8, i8, i8, i8, f4, f4[:, ::1])")
def decode_map(
    planes: Floats,
    columns: int,
    step: int,
    spacing: float,
    first: int,
    cycle: int,
    low: int,
    high: int,
    alpha: np.float32,
    modes: Floats,
) -> None:
    """As `decode`, at every sample between a map's nodes. The modes lie square after square."""
    nodes, area = planes.shape[1], step * step
    spline = np.empty((len(planes) + 3, nodes), np.float32)
    spline_coefficients(planes[:-1], planes[-1], 0, nodes, spline)
    found, strengths = np.empty(area, np.float32), np.empty(area, np.float32)
    down, across = np.empty(area, np.float32), np.empty(area, np.float32)
    for i in range(area):
        down[i], across[i] = (i // step + 0.5) / step, (i % step + 0.5) / step
    cutoff = exp(_NEGLIGIBLE / alpha) if alpha else _ONE
    for square in range(modes.shape[1] // area):
        node, assured = square + square // (columns - 1), _ZERO
        for n in range(low - first, high - first):
            assured = max(assured, _masses(spline, n, node, columns)[0])
        for cell in range(low, high):
            n, centre = cell - first, np.float32(cell * spacing)
            # No mode is twice as strong as its cell's centre.
            is_faint = 2 * _masses(spline, n, node, columns)[1] < cutoff * assured
            if is_faint or not _may_hold_mode(spline, n, node, columns):
                continue
            a, b = _corners(spline, n, node, columns), _corners(spline, n + 1, node, columns)
            c, d = _corners(spline, n + 2, node, columns), _corners(spline, n + 3, node, columns)
            e = _corners(spline, n + 4, node, columns)
            for i in range(area):
                y, x = down[i], across[i]
                offset, strengths[i] = find_mode(
                    _between(a, y, x),
                    _between(b, y, x),
                    _between(c, y, x),
                    _between(d, y, x),
                    _between(e, y, x),
                )
                found[i] = centre + offset * np.float32(spacing)
            gather(found, strengths, np.float32(cycle * spacing), alpha, modes, square * area, area)


@kernel("void(f4[:, ::1], i8, i8, i8, i8, f4[:, :, ::1])")
def lay_out(modes: Floats, columns: int, step: int, top: int, left: int, out: Floats) -> None:
    """Copy the syntheses and strengths of squares, `columns` to a row, to their place in (2, Y, X)."""
    height = min(modes.shape[1] // (columns * step), out.shape[1] - top)
    for y in range(height):
        for field in range(2):
            given, row = modes[2 * field], out[field, top + y, left:]
            for column in range(columns):
                at, into = np.uint64(((y // step * columns + column) * step + y % step) * step), column * step
                for x in range(np.uint64(min(step, len(row) - into))):
                    row[np.uint64(into) + x] = given[at + x]


Bilinear = tuple[np.float32, np.float32, np.float32, np.float32]


@inline
def _corners(spline: Floats, n: int, node: int, columns: int) -> Bilinear:
    origin, right = spline[n, node], spline[n, node + 1]
    below, opposite = spline[n, node + columns], spline[n, node + columns + 1]
    return origin, right - origin, below - origin, opposite - below - right + origin


@inline
def _between(terms: Bilinear, y: np.float32, x: np.float32) -> np.float32:
    return terms[0] + x * terms[1] + y * (terms[2] + x * terms[3])
