"""The network's float ends: splitting a picture into bands for the core, and joining what the core has gated.

Pictures are (colours, Y, X). Bands have a position for each 2 by 2 samples, and their channels come last.
"""

from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pellucid.core.network import coding, session
from pellucid.core.network.coding import FILTERS, HALVING_GAIN, SOFTNESS, STEPS
from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.runtime.simd import LANES, load, load_one, maximum, store
from pellucid.core.signal import Floats

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.int64]

# So many positions are filtered at once. A row may end in the middle of them, so arrays have spare room.
_RUN = 8
_SPARE = (_RUN + 2) * FILTERS
_SIGNED = np.arange(256) - 128
_ODDS = np.exp(coding.GATE_SLOPE * _SIGNED + coding.GATE_OFFSET).astype(np.float32)
_DIRECT = coding.DIRECT.start


class _Filters(NamedTuple):
    """For each scale, with one vector of outputs for each tap, in the order that the taps are read."""

    #: (scales, vectors, colours, 6, 6, LANES)
    splitting: Floats
    #: (scales, 3, 3, FILTERS, LANES)
    joining: Floats
    #: (scales, colours, 3, 3, LANES)
    enlarging: Floats


@cache
def _filters(path: Path) -> _Filters:
    with np.load(path) as stored:
        splitting, joining, enlarging = (stored[name] for name in _Filters._fields)
    splitting = splitting.reshape(coding.SCALES, -1, LANES, 3, 2, 2, 3, 3).transpose(0, 1, 3, 6, 4, 7, 5, 2)
    unused = [(0, 0)] * 4 + [(0, LANES - joining.shape[1])]
    return _Filters(
        np.ascontiguousarray(splitting).reshape(coding.SCALES, -1, 3, 6, 6, LANES),
        np.pad(joining.transpose(0, 3, 4, 2, 1), unused),
        np.pad(enlarging.transpose(0, 2, 3, 4, 1), unused),
    )


def split(picture: Floats, units: Floats, scale: int, shown: Bytes) -> tuple[Floats, Floats]:
    """The coefficients, flat and with a border of zeros, and the halved picture. Fills in what is `shown`."""
    filters = _filters(session.WEIGHTS / session.BANDS_FILE).splitting[scale, :, : len(picture)]
    rows, columns = units.shape
    coefficients = np.zeros((rows + 2) * (columns + 2) * FILTERS + _SPARE, np.float32)
    halved = np.empty((len(picture), rows, columns), np.float32)
    flat, offsets = _with_border(picture, 6, "reflect")
    _split(flat, offsets, np.ascontiguousarray(filters).reshape(len(filters), -1), units, coefficients, shown)
    _halve(picture, halved)
    return coefficients, halved


def join(coefficients: Floats, units: Floats, answers: Bytes, scale: int, coarser: Floats) -> Floats:
    """The noise, with that of the next scale in it. The coefficients are overwritten."""
    filters, (rows, columns) = _filters(session.WEIGHTS / session.BANDS_FILE), units.shape
    noise = np.empty((len(coarser), 2 * rows, 2 * columns), np.float32)
    offsets = np.add.outer(np.arange(3) * (columns + 2) * FILTERS, np.arange(3 * FILTERS)).ravel()
    _gate(coefficients, units, answers, _ODDS)
    _join(
        coefficients,
        offsets,
        filters.joining[scale].ravel(),
        *_with_border(coarser, 3, "constant"),
        filters.enlarging[scale].ravel(),
        units,
        answers,
        noise,
    )
    return noise


def enlarged(cells: Floats, factor: int) -> Floats:
    """A plane, by bilinear interpolation."""
    for axis in (1, 0):
        places = ((np.arange(cells.shape[axis] * factor, dtype=np.float32) + 0.5) / factor - 0.5).clip(0)
        before = places.astype(np.intp)
        after, shares = np.minimum(before + 1, cells.shape[axis] - 1), np.expand_dims(places % 1, 1 - axis)
        first = cells.take(before, axis)
        cells = first + shares * (cells.take(after, axis) - first)
    return cells


def _with_border(picture: Floats, taps: int, mode: Literal["reflect", "constant"]) -> tuple[Floats, Offsets]:
    """Flat, with a border round each colour; and where the taps of a square filter lie from its first."""
    border = (taps - 1) // 2
    colours, rows, columns = len(picture), *(length + 2 * border for length in picture.shape[1:])
    flat = np.zeros(colours * rows * columns + _SPARE, np.float32)
    planes = flat[:-_SPARE].reshape(colours, rows, columns)
    planes[:, border:-border, border:-border] = picture
    if mode == "reflect":
        for lines in (planes, planes[:, ::-1], planes.swapaxes(1, 2), planes.swapaxes(1, 2)[:, ::-1]):
            lines[:, :border] = lines[:, 2 * border : border : -1]
    colour, down, across = np.indices((colours, taps, taps)).reshape(3, -1)
    return flat, (colour * rows + down) * columns + across


@inline
def _add_filtered(
    source: Floats,
    start: int,
    step: int,
    offsets: Offsets,
    weights: Floats,
    target: Floats,
    at: int,
    gap: int,
) -> None:
    """To `_RUN` vectors that lie `gap` apart, from windows that lie `step` apart."""
    a, b, c, d = (
        load(target, at),
        load(target, at + gap),
        load(target, at + 2 * gap),
        load(target, at + 3 * gap),
    )
    e, f = load(target, at + 4 * gap), load(target, at + 5 * gap)
    g, h = load(target, at + 6 * gap), load(target, at + 7 * gap)
    for tap in range(len(offsets)):
        weight, place = load(weights, tap * LANES), start + offsets[tap]
        a += weight * load_one(source, place)
        b += weight * load_one(source, place + step)
        c += weight * load_one(source, place + 2 * step)
        d += weight * load_one(source, place + 3 * step)
        e += weight * load_one(source, place + 4 * step)
        f += weight * load_one(source, place + 5 * step)
        g += weight * load_one(source, place + 6 * step)
        h += weight * load_one(source, place + 7 * step)
    store(target, at, a)
    store(target, at + gap, b)
    store(target, at + 2 * gap, c)
    store(target, at + 3 * gap, d)
    store(target, at + 4 * gap, e)
    store(target, at + 5 * gap, f)
    store(target, at + 6 * gap, g)
    store(target, at + 7 * gap, h)


@kernel("void(f4[::1], i8[::1], f4[:, ::1], f4[:, ::1], f4[::1], u1[:, :, ::1])")
def _split(
    picture: Floats, offsets: Offsets, filters: Floats, units: Floats, coefficients: Floats, shown: Bytes
) -> None:
    rows, columns = units.shape
    for y in range(rows):
        first = ((y + 1) * (columns + 2) + 1) * FILTERS
        for x in range(0, columns, _RUN):
            start = 2 * y * (2 * columns + 4) + 2 * x
            for vector in range(len(filters)):
                at = first + x * FILTERS + vector * LANES
                _add_filtered(picture, start, 2, offsets, filters[vector], coefficients, at, FILTERS)
        coefficients[first + columns * FILTERS : first + (columns + _RUN) * FILTERS] = 0
        for x in range(columns):
            softness, own, codes = (
                np.float32(SOFTNESS) * units[y, x],
                coefficients[first + x * FILTERS :],
                shown[y, x],
            )
            for band in range(FILTERS):
                value = own[band]
                code = np.int32(np.float32(255) * abs(value) / (abs(value) + softness) + np.float32(0.5))
                codes[band] = code if value > 0 else 0
                codes[FILTERS + band] = 0 if value > 0 else code


@kernel("void(f4[:, :, ::1], f4[:, :, ::1])")
def _halve(picture: Floats, halved: Floats) -> None:
    for colour in range(len(picture)):
        for y in range(halved.shape[1]):
            upper, lower, row = picture[colour, 2 * y], picture[colour, 2 * y + 1], halved[colour, y]
            for x in range(len(row)):
                total = upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]
                row[x] = np.float32(HALVING_GAIN / 4) * total


@kernel("void(f4[::1], f4[:, ::1], u1[:, :, ::1], f4[::1])")
def _gate(coefficients: Floats, units: Floats, answers: Bytes, odds: Floats) -> None:
    """The odds that a coefficient is signal grow with the square of its size."""
    rows, columns = units.shape
    looked_up = np.empty(FILTERS, np.float32)
    for y in range(rows):
        for x in range(columns):
            at, inverse = ((y + 1) * (columns + 2) + x + 1) * FILTERS, np.float32(1 / SOFTNESS) / units[y, x]
            for band in range(FILTERS):
                looked_up[band] = odds[answers[y, x, band]]
            for first in range(0, FILTERS, LANES):
                values = load(coefficients, at + first)
                sizes = maximum(values, 0 - values) * inverse + 1
                store(coefficients, at + first, values / (load(looked_up, first) * sizes * sizes + 1))


@kernel(
    "void(f4[::1], i8[::1], f4[::1], f4[::1], i8[::1], f4[::1], f4[:, ::1], u1[:, :, ::1], f4[:, :, ::1])"
)
def _join(
    gated: Floats,
    offsets: Offsets,
    joining: Floats,
    coarser: Floats,
    coarser_offsets: Offsets,
    enlarging: Floats,
    units: Floats,
    answers: Bytes,
    noise: Floats,
) -> None:
    rows, columns = units.shape
    blocks = np.empty((columns + _RUN) * LANES, np.float32)
    for y in range(rows):
        blocks[:] = 0
        for x in range(0, columns, _RUN):
            start = y * (columns + 2) + x
            _add_filtered(gated, start * FILTERS, FILTERS, offsets, joining, blocks, x * LANES, LANES)
            _add_filtered(coarser, start, 1, coarser_offsets, enlarging, blocks, x * LANES, LANES)
        for x in range(columns):
            step, block, direct = (
                units[y, x] / np.float32(STEPS),
                blocks[x * LANES :],
                answers[y, x, _DIRECT:],
            )
            for lane in range(LANES):
                block[lane] += step * (np.float32(direct[lane]) - np.float32(128))
        for line in range(2 * len(noise)):
            row, own = noise[line // 2, 2 * y + line % 2], blocks[2 * line :]
            for x in range(columns):
                row[2 * x], row[2 * x + 1] = own[x * LANES], own[x * LANES + 1]
