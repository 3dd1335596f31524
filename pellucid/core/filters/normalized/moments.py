"""The scalar products of normalized convolution, for one tile.

They are in double precision, because solving for the coefficients takes differences of near-equal ones.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.normalized.applicability import Applicability, Doubles
from pellucid.core.runtime.jit import inline, kernel

Exponents = tuple[int, ...]
#: The positions at which products are wanted, along each axis of the source.
Places = Sequence[range]


def monomial_products(
    source: Doubles, places: Places, applicability: Applicability, terms: Sequence[Exponents]
) -> Doubles:
    """The sum of applicability times monomial times source round each place, as (terms, places)."""
    offsets = applicability.offsets()
    if not applicability.separable:
        weights = applicability.weights()
        windows = [reduce(np.multiply, map(np.power, offsets, term), weights) for term in terms]
        return window_products(source, places, np.array(windows))
    partial: dict[Exponents, Doubles] = {(): source}
    for axis, row in enumerate(applicability.factors):
        partial = {
            head: _along(partial[head[:-1]], axis, row * offsets[axis].ravel() ** head[-1], places[axis])
            for head in {term[: axis + 1] for term in terms}
        }
    return np.array([partial[term].ravel() for term in terms])


def window_moments(applicability: Applicability, terms: Sequence[Exponents]) -> Doubles:
    """What `monomial_products` gives for a source that is 1 all over the window."""
    if not applicability.separable:
        middle = [range(reach, reach + 1) for reach in applicability.reach]
        return monomial_products(np.ones(applicability.shape), middle, applicability, terms)[:, 0]
    rows = list(zip(applicability.factors, applicability.offsets(), strict=True))
    sums = [
        [np.sum(row * at.ravel() ** power) for (row, at), power in zip(rows, term, strict=True)]
        for term in terms
    ]
    return np.asarray(np.prod(sums, axis=1))


def window_products(source: Doubles, places: Places, windows: Doubles) -> Doubles:
    """The sum of each window times the source round each place, as (windows, places)."""
    margins = [
        (max(length // 2 - along[0], 0), max(along[-1] + length // 2 + 1 - size, 0))
        for length, along, size in zip(windows.shape[1:], places, source.shape, strict=True)
    ]
    padded = np.pad(source, margins)
    corners = [
        np.array(along) + before - length // 2
        for along, (before, _), length in zip(places, margins, windows.shape[1:], strict=True)
    ]
    rows = np.ravel_multi_index(np.ix_(*corners[:-1], corners[-1][:1]), padded.shape).ravel()
    products = np.zeros((len(windows), len(rows), len(places[-1])))
    for window, out in zip(windows, products, strict=True):
        used = np.nonzero(window)
        offsets = np.ravel_multi_index(used, padded.shape)
        _correlate_rows(padded.reshape(-1), rows, places[-1].step, offsets, window[used], out)
    return products.reshape(len(windows), -1)


def _along(source: Doubles, axis: int, taps: Doubles, places: range) -> Doubles:
    shape = source.shape
    outer, inner = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    out = np.zeros((outer, len(places), inner))
    _correlate_slabs(source.reshape(outer, -1, inner), taps, places.start, places.step, out)
    return out.reshape(*shape[:axis], len(places), *shape[axis + 1 :])


@inline
def _correlate_line(line: Doubles, taps: Doubles, first: int, step: int, out: Doubles) -> None:
    if step == 1:
        for tap in range(len(taps)):
            skipped = max(-first - tap, 0)
            source, target, weight = line[first + tap + skipped :], out[skipped:], taps[tap]
            for x in range(min(len(source), len(target))):
                target[x] += weight * source[x]
        return
    for place in range(len(out)):
        skipped = max(-first - place * step, 0)
        source, weights, total = line[first + place * step + skipped :], taps[skipped:], 0.0
        for x in range(min(len(source), len(weights))):
            total += weights[x] * source[x]
        out[place] = total


@kernel("void(f8[:, :, ::1], f8[::1], i8, i8, f8[:, :, ::1])")
def _correlate_slabs(source: Doubles, taps: Doubles, first: int, step: int, out: Doubles) -> None:
    count, length, half = out.shape[1], source.shape[1], len(taps) // 2
    for slab in range(len(source)):
        if source.shape[2] == 1:
            _correlate_line(source[slab].reshape(length), taps, first - half, step, out[slab].reshape(count))
            continue
        for place in range(count):
            start, target = first + place * step - half, out[slab, place]
            for tap in range(max(-start, 0), min(len(taps), length - start)):
                line, weight = source[slab, start + tap], taps[tap]
                for x in range(len(target)):
                    target[x] += weight * line[x]


@kernel("void(f8[::1], i8[::1], i8, i8[::1], f8[::1], f8[:, ::1])")
def _correlate_rows(
    source: Doubles,
    rows: NDArray[np.int64],
    step: int,
    offsets: NDArray[np.int64],
    taps: Doubles,
    out: Doubles,
) -> None:
    for row in range(len(rows)):
        target = out[row]
        for tap in range(len(taps)):
            line, weight = source[rows[row] + offsets[tap] :], taps[tap]
            if step == 1:
                for x in range(len(target)):
                    target[x] += weight * line[x]
            else:
                for x in range(len(target)):
                    target[x] += weight * line[np.uint64(x * step)]
