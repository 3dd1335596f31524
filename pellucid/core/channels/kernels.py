"""Encoding and virtual shift decoding (Felsberg 2012, algorithms 2.1 and 2.2).

A call covers the consecutive channels from `first` on. Channel n is centred on the value n * `spacing`.
`cycle` is the number of channels round a periodic domain, and 0 for a finite one. Modes are gathered in three
rows: their synthesis, the sum of their weights over the greatest, and the greatest strength, which is
23/24 less the robust error E.
"""

import numpy as np

from pellucid.core.runtime.elementary import exp, log
from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.runtime.simd import LANES, load, maximum, minimum, store
from pellucid.core.signal import Floats

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_TINY = np.float32(1e-30)
_POLE = np.float32(2 * np.sqrt(2) - 3)
# A mode on the line between two cells counts in both, so that rounding cannot lose it to each.
OVERLAP = np.float32(1e-4)
# A true mode's own channel holds more than this share of its strength; the spline's ripples hold none.
_LEAST_SHARE = np.float32(0.1)
EMPTY = np.float32(1e-6)
_RUN = 256


@inline
def b_spline(differences: Floats, turn: np.float32) -> Floats:
    """The quadratic B-spline (2.4) of a vector of differences, each within a turn of 0."""
    distances = maximum(differences, 0 - differences)
    distances = minimum(distances, turn - distances)
    outer, inner = maximum(1.5 - distances, 0), maximum(0.5 - distances, 0)
    spline: Floats = 0.5 * outer * outer - 1.5 * inner * inner
    return spline


@inline
def channel_centre(channel: int, cycle: int) -> tuple[np.float32, np.float32]:
    """A channel's position as `locate` gives it, and the length of a turn."""
    if not cycle:
        return np.float32(channel), _ONE / _TINY
    return np.float32((channel + cycle // 2) % cycle - cycle // 2), np.float32(cycle)


@inline
def _wrapped(distance: np.float32, period: np.float32, reciprocal: np.float32) -> np.float32:
    return np.float32(distance - period * np.floor(distance * reciprocal + _HALF))


@inline
def locate(values: Floats, spacing: float, first: int, cycle: int, positions: Floats) -> None:
    """Values in channels from the first. Doubles keep the fraction however far out the channel lies."""
    scale = 1 / spacing
    if cycle:
        for i in range(len(values)):
            position = values[i] * scale - first
            positions[i] = position - cycle * np.floor(position / cycle + 0.5)
    else:
        for i in range(len(values)):
            positions[i] = values[i] * scale - first


@kernel("void(f4[::1], f4[::1], f8, i8, i8, f4[:, ::1])")
def encode(values: Floats, weights: Floats, spacing: float, first: int, cycle: int, out: Floats) -> None:
    """Each sample's weight, shared among the channels (rows of `out`) nearest to its value."""
    positions, whole = np.zeros(len(values) + LANES, np.float32), len(values) // LANES * LANES
    locate(values, spacing, first, cycle, positions)
    rest = np.empty(LANES, np.float32)
    for channel in range(len(out)):
        (centre, turn), row = channel_centre(channel, cycle), out[channel]
        for i in range(0, whole, LANES):
            store(row, i, load(weights, i) * b_spline(load(positions, i) - centre, turn))
        store(rest, 0, b_spline(load(positions, whole) - centre, turn))
        for i in range(whole, len(values)):
            row[i] = weights[i] * rest[i - whole]


@inline
def spline_coefficients(channels: Floats, totals: Floats, start: int, length: int, out: Floats) -> None:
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
def centre_strength(a: np.float32, b: np.float32, c: np.float32, d: np.float32, e: np.float32) -> np.float32:
    """The strength at the middle cell's centre: gamma in algorithm 2.2."""
    return np.float32(1 / 48) * (a + e) + _HALF * (b + d) + np.float32(23 / 24) * c


@inline
def find_mode(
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
    mass = centre_strength(a, b, c, d, e)
    strength = mass - offset * (constant + offset * (_HALF * linear + offset * square * np.float32(1 / 3)))
    own = np.float32(0.125) * (b + d) + np.float32(0.75) * c
    # The error's slope changing sign over the cell proves a mode where the root is too ill-conditioned to.
    turns = (a + b - c - d <= OVERLAP * own) & (b + c - d - e >= -OVERLAP * own)
    inside = (discriminant > 0) & (abs(offset) < _HALF)
    real = (turns | inside) & (own > EMPTY) & (own > _LEAST_SHARE * strength)
    return np.float32(offset), max(strength, _ZERO) if real else _ZERO


@inline
def gather(
    found: Floats,
    strengths: Floats,
    period: np.float32,
    alpha: np.float32,
    modes: Floats,
    start: int,
    length: int,
) -> None:
    """Add a mode to each synthesis (2.20), as a running mean that takes the short way round a circle."""
    means, weights, best = modes[0, start:], modes[1, start:], modes[2, start:]
    count = 0
    for i in range(length):
        count += strengths[i] > 0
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
        spline_coefficients(channels, totals, start, length, spline)
        for cell in range(low, high):
            n, centre = cell - first, np.float32(cell * spacing)
            a, b, c, d, e = spline[n], spline[n + 1], spline[n + 2], spline[n + 3], spline[n + 4]
            for i in range(length):
                offset, strengths[i] = find_mode(a[i], b[i], c[i], d[i], e[i])
                found[i] = centre + offset * np.float32(spacing)
            gather(found, strengths, np.float32(cycle * spacing), alpha, modes, start, length)
