"""Eigen-analysis of tensor fields, by Jacobi rotations on many tensors at once."""

from collections.abc import Callable

import numpy as np

from pellucid.core.filters.packing import order_of
from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Floats

_BATCH = 240
_RUN = 128 * _BATCH
# By the order: the sweeps after which random and nearly degenerate tensors are diagonal to float32.
_SWEEPS = {2: 1, 3: 4, 4: 5}
# Relative to the largest element. Less than this is 0, so that no product is a slow, denormal number.
_NEGLIGIBLE = np.float32(1e-9)


def eigensystem(tensor: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues (order, *positions), largest first, and unit eigenvectors (order, axis, *positions)."""
    order, flat = order_of(tensor), np.ascontiguousarray(tensor).reshape(len(tensor), -1)
    values = np.empty((order, flat.shape[1]), np.float32)
    vectors = np.empty((order * order, flat.shape[1]), np.float32)

    def work(run: slice) -> None:
        values[:, run], vectors[:, run] = _decomposed(flat, run)

    map_runs(work, flat.shape[1], _RUN)
    return values.reshape(order, *tensor.shape[1:]), vectors.reshape(order, order, *tensor.shape[1:])


def map_eigenvalues(tensor: Floats, mapping: Callable[[Floats], Floats]) -> None:
    """Give a contiguous field new eigenvalues in place. `mapping` gets (order, some), largest first."""
    flat = tensor.reshape(len(tensor), -1)

    def work(run: slice) -> None:
        values, vectors = _decomposed(flat, run)
        _compose(np.ascontiguousarray(mapping(values), np.float32), vectors, run.start, flat)

    map_runs(work, flat.shape[1], _RUN)


def _decomposed(flat: Floats, run: slice) -> tuple[Floats, Floats]:
    order, count = order_of(flat), run.stop - run.start
    values, vectors = np.empty((order, count), np.float32), np.empty((order * order, count), np.float32)
    _decompose(flat, run.start, _SWEEPS[order], values, vectors)
    return values, vectors


@inline
def _element(i: int, j: int, order: int) -> int:
    """The place of row i and column j in the order of `packing.elements`."""
    low, high = min(i, j), max(i, j)
    return i if i == j else order + low * (2 * order - low - 1) // 2 + high - low - 1


@inline
def _diagonalise(upper: Floats, lower: Floats, corner: Floats, cosines: Floats, sines: Floats) -> None:
    """Find the rotations that clear `corner` and leave the larger eigenvalue in `upper`."""
    zero, half = np.float32(0), np.float32(0.5)
    for x in range(len(cosines)):
        mean, gap = half * (upper[x] + lower[x]), half * (upper[x] - lower[x])
        off = corner[x] if abs(corner[x]) > _NEGLIGIBLE else zero
        radius = np.sqrt(gap * gap + off * off)
        major = abs(gap) + radius + _NEGLIGIBLE * _NEGLIGIBLE
        scale = np.float32(1) / np.sqrt(major * major + off * off)
        cosines[x], sines[x] = (major if gap >= 0 else off) * scale, (off if gap >= 0 else major) * scale
        upper[x], lower[x], corner[x] = mean + radius, mean - radius, zero


@inline
def _rotate(first: Floats, second: Floats, cosines: Floats, sines: Floats) -> None:
    for x in range(len(cosines)):
        a, b = first[x], second[x]
        first[x], second[x] = cosines[x] * a + sines[x] * b, cosines[x] * b - sines[x] * a


@kernel("void(f4[:, ::1], i8, i8, f4[:, ::1], f4[:, ::1])")
def _decompose(tensor: Floats, start: int, sweeps: int, values: Floats, vectors: Floats) -> None:
    order, packed = len(values), len(tensor)
    rows = np.zeros((packed + order * order, _BATCH), np.float32)
    sizes, cosines, sines = (
        np.empty(_BATCH, np.float32),
        np.empty(_BATCH, np.float32),
        np.empty(_BATCH, np.float32),
    )
    for first in range(0, values.shape[1], _BATCH):
        count = min(_BATCH, values.shape[1] - first)
        sizes[:] = 1e-30
        for element in range(packed):
            given = tensor[element, start + first :]
            for x in range(count):
                sizes[x] = max(sizes[x], abs(given[x]))
        for element in range(packed):
            given, row = tensor[element, start + first :], rows[element]
            for x in range(count):
                row[x] = given[x] / sizes[x]
        for entry in range(order * order):
            rows[packed + entry, :] = 1 if entry % (order + 1) == 0 else 0
        for _ in range(sweeps):
            for p in range(order):
                for q in range(p + 1, order):
                    _diagonalise(rows[p], rows[q], rows[_element(p, q, order)], cosines, sines)
                    for r in range(order):
                        if r != p and r != q:
                            _rotate(rows[_element(p, r, order)], rows[_element(q, r, order)], cosines, sines)
                        _rotate(rows[packed + p * order + r], rows[packed + q * order + r], cosines, sines)
        for rank in range(order):
            out, row = values[rank, first:], rows[rank]
            for x in range(count):
                out[x] = row[x] * sizes[x]
        for entry in range(order * order):
            out, row = vectors[entry, first:], rows[packed + entry]
            for x in range(count):
                out[x] = row[x]


@kernel("void(f4[:, ::1], f4[:, ::1], i8, f4[:, ::1])")
def _compose(values: Floats, vectors: Floats, start: int, tensor: Floats) -> None:
    order, count = values.shape
    for i in range(order):
        for j in range(i, order):
            out = tensor[_element(i, j, order), start : start + count]
            out[:] = 0
            for rank in range(order):
                value, left, right = values[rank], vectors[rank * order + i], vectors[rank * order + j]
                for x in range(count):
                    out[x] += value[x] * left[x] * right[x]
