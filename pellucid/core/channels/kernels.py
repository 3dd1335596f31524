"""Encoding and virtual shift decoding (Felsberg 2012, algorithms 2.1, 2.2, 2.6 and 2.7).

A call covers the consecutive channels from `first` on. Channel n is centred on the value n * `spacing`.
`cycle` is the number of channels round a periodic domain, and 0 for a finite one. Modes are gathered in three
rows: their synthesis, the sum of their weights over the greatest, and the greatest strength, which is
23/24 less the robust error E.
"""

import numpy as np

from pellucid.core.elementary import exp, log
from pellucid.core.jit import inline, kernel
from pellucid.core.signal import Floats
from pellucid.core.simd import LANES, load, maximum, minimum, splat, store

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_TINY = np.float32(1e-30)
_POLE = np.float32(2 * np.sqrt(2) - 3)
# A mode on the line between two cells counts in both, so that rounding cannot lose it to each.
_OVERLAP = np.float32(1e-4)
# A true mode's own channel holds more than this share of its strength; the spline's ripples hold none.
_LEAST_SHARE = np.float32(0.1)
_EMPTY = np.float32(1e-6)
_RUN = 256


@inline
def _spline(differences: Floats, turn: np.float32) -> Floats:
    """The quadratic B-spline (2.4) of a vector of differences, each within a turn of 0."""
    distances = maximum(differences, 0 - differences)
    distances = minimum(distances, turn - distances)
    outer, inner = maximum(1.5 - distances, 0), maximum(0.5 - distances, 0)
    spline: Floats = 0.5 * outer * outer - 1.5 * inner * inner
    return spline


@inline
def _centre(channel: int, cycle: int) -> tuple[np.float32, np.float32]:
    """A channel's position as `_locate` gives it, and the length of a turn."""
    if not cycle:
        return np.float32(channel), _ONE / _TINY
    return np.float32((channel + cycle // 2) % cycle - cycle // 2), np.float32(cycle)


@inline
def _wrapped(distance: np.float32, period: np.float32, reciprocal: np.float32) -> np.float32:
    return np.float32(distance - period * np.floor(distance * reciprocal + _HALF))


@inline
def _locate(values: Floats, spacing: float, first: int, cycle: int, positions: Floats) -> None:
    """Values in channels from the first. Doubles keep the fraction however far out the channel lies."""
    reciprocal = 1 / cycle if cycle else 0.0
    for i in range(len(values)):
        position = values[i] / spacing - first
        positions[i] = position - cycle * np.floor(position * reciprocal + 0.5)


@kernel("void(f4[::1], f4[::1], f8, i8, i8, f4[:, ::1])")
def encode(values: Floats, weights: Floats, spacing: float, first: int, cycle: int, out: Floats) -> None:
    """Each sample's weight, shared among the channels (rows of `out`) nearest to its value."""
    positions, whole = np.zeros(len(values) + LANES, np.float32), len(values) // LANES * LANES
    _locate(values, spacing, first, cycle, positions)
    rest = np.empty(LANES, np.float32)
    for channel in range(len(out)):
        (centre, turn), row = _centre(channel, cycle), out[channel]
        for i in range(0, whole, LANES):
            store(row, i, load(weights, i) * _spline(load(positions, i) - centre, turn))
        store(rest, 0, _spline(load(positions, whole) - centre, turn))
        for i in range(whole, len(values)):
            row[i] = weights[i] * rest[i - whole]


@inline
def _interpolate(channels: Floats, totals: Floats, start: int, length: int, out: Floats) -> None:
    """The spline coefficients (2.6 to 2.10) of normalised channels, with two empty ones at either end."""
    count, scale, given = len(channels), out[-1], totals[start:]
    for i in range(length):
        scale[i] = _ONE / max(given[i], _TINY)
        out[0, i] = out[1, i] = 0
    for n in range(count):
        given, before, row = channels[n, start:], out[n + 1], out[n + 2]
        for i in range(length):
            row[i] = given[i] * scale[i] + _POLE * before[i]
    last, beyond = out[count + 1], out[count + 2]
    for i in range(length):
        last[i] *= np.float32(8) * _POLE / (_POLE * _POLE - _ONE)
        beyond[i] = _POLE * last[i]
    for i in range(length):
        scale[i] = _POLE * beyond[i]
    for n in range(count, -1, -1):
        row, after = out[n], out[n + 1]
        for i in range(length):
            row[i] = _POLE * (after[i] - np.float32(8) * row[i])


@inline
def _mode(
    a: np.float32, b: np.float32, c: np.float32, d: np.float32, e: np.float32
) -> tuple[np.float32, np.float32]:
    """From five coefficients, the middle cell's mode (2.13 to 2.18): its offset, and its strength or 0."""
    square, linear = _HALF * (a - e) + d - b, c - _HALF * (a + e)
    constant = np.float32(0.125) * (a - e) + np.float32(0.75) * (b - d)
    discriminant = np.float32(0.25) * linear * linear - constant * square
    root = np.sqrt(max(discriminant, _ZERO))
    # Of the root's two forms, the one in which nothing cancels.
    above = -constant if linear >= 0 else root - _HALF * linear
    below = root + _HALF * linear if linear >= 0 else square
    offset = min(max(above / (below if below != 0 else _ONE), -_HALF), _HALF)
    mass = np.float32(1 / 48) * (a + e) + _HALF * (b + d) + np.float32(23 / 24) * c
    strength = mass - offset * (constant + offset * (_HALF * linear + offset * square * np.float32(1 / 3)))
    own = np.float32(0.125) * (b + d) + np.float32(0.75) * c
    # The error's slope changing sign over the cell proves a mode where the root is too ill-conditioned to.
    turns = (a + b - c - d <= _OVERLAP * own) & (b + c - d - e >= -_OVERLAP * own)
    inside = (discriminant > 0) & (abs(offset) < _HALF)
    real = (turns | inside) & (own > _EMPTY) & (own > _LEAST_SHARE * strength)
    return np.float32(offset), max(strength, _ZERO) if real else _ZERO


@inline
def _gather(
    found: Floats,
    strengths: Floats,
    period: np.float32,
    alpha: np.float32,
    modes: Floats,
    start: int,
    length: int,
) -> None:
    """Add a mode to each synthesis (2.20), as a running mean that takes the short way round a circle."""
    count = 0
    for i in range(length):
        count += strengths[i] > 0
    means, weights, best = modes[0, start:], modes[1, start:], modes[2, start:]
    reciprocal = _ONE / period if period else _ZERO
    for i in range(length if count else 0):
        weaker, stronger = min(strengths[i], best[i]), max(strengths[i], best[i])
        ratio = exp(alpha * log(max(weaker, _TINY) / max(stronger, _TINY)))
        ratio = ratio if (weaker > 0) & (alpha > 0) else _ZERO
        weight, kept = (_ONE, ratio) if strengths[i] > best[i] else (ratio, _ONE)
        total = kept * weights[i] + weight
        means[i] += weight / max(total, _TINY) * _wrapped(found[i] - means[i], period, reciprocal)
        weights[i], best[i] = total, stronger


@kernel("void(f4[:, ::1], f4[::1], f8, i8, i8, i8, i8, f4, f4[:, ::1])")
def decode(
    channels: Floats,
    totals: Floats,
    spacing: float,
    first: int,
    cycle: int,
    low: int,
    high: int,
    alpha: np.float32,
    modes: Floats,
) -> None:
    """Gather the modes in the cells from `low` up to `high`. `totals` are the sums over all channels."""
    spline = np.empty((len(channels) + 4, _RUN), np.float32)
    found, strengths = np.empty(_RUN, np.float32), np.empty(_RUN, np.float32)
    for start in range(0, len(totals), _RUN):
        length = min(_RUN, len(totals) - start)
        _interpolate(channels, totals, start, length, spline)
        for cell in range(low, high):
            n, centre = cell - first, np.float32(cell * spacing)
            a, b, c, d, e = spline[n], spline[n + 1], spline[n + 2], spline[n + 3], spline[n + 4]
            for i in range(length):
                offset, strengths[i] = _mode(a[i], b[i], c[i], d[i], e[i])
                found[i] = centre + offset * np.float32(spacing)
            _gather(found, strengths, np.float32(cycle * spacing), alpha, modes, start, length)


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
            _locate(values[start + y, begin:end], spacing, first, cycle, positions[at:])
            given, row = weights[start + y, begin:end], trust[at:]
            for x in range(len(given)):
                row[x] = given[x]
        for channel in range(count):
            centre, turn = _centre(channel, cycle)
            new, middle = (band % 3 * count + channel) * pitch, ((band + 2) % 3 * count + channel) * pitch
            old = ((band + 1) % 3 * count + channel) * pitch
            for x in range(0, pitch - LANES, LANES):
                rising, level, falling = splat(0), load(sums, middle + x), load(sums, old + x)
                for y in lines:
                    share = load(trust, y * pitch + x)
                    if channel < count - 1:
                        share = share * _spline(load(positions, y * pitch + x) - centre, turn)
                    rising = rising + share * window[y]
                    level = level + share * window[y + step]
                    falling = falling + share * window[y + 2 * step]
                store(sums, new + x, rising)
                store(sums, middle + x, level)
                store(sums, old + x, falling)
            for column in range(columns if band >= 2 else 0):
                total, at = _ZERO, old + column * step
                for x in range(len(window)):
                    total += window[x] * sums[np.uint64(at + x)]
                out[channel, band - 2, column] = total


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
        falls |= min(a + b - c - d, b - d) <= _OVERLAP * own
        rises |= max(b + c - d - e, b - d) >= -_OVERLAP * own
        filled |= own > _EMPTY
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
    _interpolate(planes[:-1], planes[-1], 0, nodes, spline)
    found, strengths = np.empty(area, np.float32), np.empty(area, np.float32)
    down, across = np.empty(area, np.float32), np.empty(area, np.float32)
    for i in range(area):
        down[i], across[i] = (i // step + 0.5) / step, (i % step + 0.5) / step
    for square in range(modes.shape[1] // area):
        node = square + square // (columns - 1)
        for cell in range(low, high):
            n, centre = cell - first, np.float32(cell * spacing)
            if not _may_hold_mode(spline, n, node, columns):
                continue
            a, b = _corners(spline, n, node, columns), _corners(spline, n + 1, node, columns)
            c, d = _corners(spline, n + 2, node, columns), _corners(spline, n + 3, node, columns)
            e = _corners(spline, n + 4, node, columns)
            for i in range(area):
                y, x = down[i], across[i]
                offset, strengths[i] = _mode(
                    _between(a, y, x),
                    _between(b, y, x),
                    _between(c, y, x),
                    _between(d, y, x),
                    _between(e, y, x),
                )
                found[i] = centre + offset * np.float32(spacing)
            _gather(found, strengths, np.float32(cycle * spacing), alpha, modes, square * area, area)


Bilinear = tuple[np.float32, np.float32, np.float32, np.float32]


@inline
def _corners(spline: Floats, n: int, node: int, columns: int) -> Bilinear:
    origin, right = spline[n, node], spline[n, node + 1]
    below, opposite = spline[n, node + columns], spline[n, node + columns + 1]
    return origin, right - origin, below - origin, opposite - below - right + origin


@inline
def _between(terms: Bilinear, y: np.float32, x: np.float32) -> np.float32:
    return terms[0] + x * terms[1] + y * (terms[2] + x * terms[3])
