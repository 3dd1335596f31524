"""Quadrature responses where samples are missing: normalized differential convolution (Westin 1994, 6.3).

A filter's magnitude is its applicability, and the cosine and sine of its phase are a basis. That basis and
a constant are fitted to the known samples, and the response is the filter's to the fit.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.cosine import Grid, Spectrum
from pellucid.core.runtime import progress
from pellucid.core.runtime.tiling import map_slabs
from pellucid.core.signal import Floats
from pellucid.core.tensor.basis import MIRROR_PAIRS, MirrorPair
from pellucid.core.tensor.quadrature import Complexes, Lognormal, Mirrored, pair_responses

Doubles = NDArray[np.float64]

# The kernels end this many wavelengths from their middle, for a bandwidth of two octaves or more.
_REACH = 1.5
# Added to the fit's matrix, as a share of its size with all samples known, so that a void gives 0.
_RIDGE = 1e-4


def normalized_responses(
    values: Floats, certainty: Floats, spacing: Sequence[float], radial: Lognormal
) -> Iterator[tuple[Complexes, Floats]]:
    """Each filter's response, with its certainty: c where all samples have c, and 0 in a void.

    That is the fourth root of the determinant of equation 6.27, over its value with all samples known.
    """
    weights = Spectrum.of(certainty, spacing)
    weighted = Spectrum.of(np.where(certainty > 0, values, np.float32(0)) * certainty, spacing)
    reach = 2 * math.pi / radial.centre * _REACH * max(1, 2 / radial.bandwidth)
    radii = tuple(min(math.ceil(reach / step), n) for step, n in zip(spacing, values.shape, strict=True))
    pairs = MIRROR_PAIRS[values.ndim]
    for index, pair in enumerate(pairs):
        kernels = _kernels(pair, radii, tuple(spacing), radial)
        with progress.share(1 / (len(pairs) - index)):
            sums = _inner_products(weights, weighted, kernels, pair)
        for sign in pair.signs:
            with progress.uncounted():
                fitted = _fit(sums, sign, float(kernels[3].sum()), float(kernels[5].sum()))
            yield fitted


@lru_cache(maxsize=12)
def _kernels(
    pair: MirrorPair, radii: tuple[int, ...], spacing: tuple[float, ...], radial: Lognormal
) -> tuple[Doubles, ...]:
    """a, a b1, a b2, a b1 b1, a b1 b2 and a b2 b2 for the pair's first filter. The sum of a is 1."""
    impulse = np.zeros([2 * radius + 1 for radius in radii], np.float32)
    impulse[radii] = 1
    with progress.uncounted():
        parts = pair_responses(Spectrum.of(impulse, spacing).times(radial.over_squared_radius), pair)
    even, odd = (part.side(1).astype(np.float64) for part in parts)
    applicability = np.hypot(even, odd) + 1e-30
    total = applicability.sum()
    cosine, sine = even / applicability * total, odd / applicability * total
    products = (1, cosine, sine, cosine * cosine, cosine * sine, sine * sine)
    return tuple(applicability / total * product for product in products)


def _inner_products(
    weights: Spectrum, weighted: Spectrum, kernels: Sequence[Doubles], pair: MirrorPair
) -> list[Mirrored]:
    """The certainty under all six kernels, and the weighted signal under the first three."""
    sums: list[Mirrored] = []
    jobs = [(weights, index) for index in range(6)] + [(weighted, index) for index in range(3)]
    progress.steps(jobs, lambda job: sums.append(_convolve(job[0], kernels[job[1]], job[1] in (2, 4), pair)))
    return sums


def _convolve(spectrum: Spectrum, kernel: Doubles, is_odd: bool, pair: MirrorPair) -> Mirrored:
    """Apply a kernel that is even or odd about its middle, and even along all axes but the pair's."""
    shared, opposed = ((pair.first,), (pair.second,)) if is_odd else ((), (pair.first, pair.second))
    parts = [
        spectrum.filtered(partial(_transfer, kernel, odd), odd)
        for odd in (shared, opposed)[: len(pair.signs)]
    ]
    return Mirrored(parts[0], parts[1] if pair.across else None)


def _transfer(kernel: Doubles, odd: tuple[int, ...], grid: Grid) -> Floats:
    table = kernel.astype(np.float32)
    for axis, line in enumerate(grid.sampled):
        angles = np.outer(np.arange(len(table)) - len(table) // 2, line)
        waves = (np.sin if axis in odd else np.cos)(angles).astype(np.float32)
        table = np.einsum("l...,lk->...k", table, waves)
    return table


def _fit(
    sums: Sequence[Mirrored], sign: int, whole_even: float, whole_odd: float
) -> tuple[Complexes, Floats]:
    """Solve equations 6.25 and 6.26. With all samples known, the matrix's diagonal is the two wholes."""
    shape = sums[0].shared.shape
    response, certainty = np.empty(shape, np.complex64), np.empty(shape, np.float32)
    # Only on an axis of one sample does a filter vanish.
    even_size, odd_size = math.sqrt(whole_even) + 1e-12, math.sqrt(whole_odd) + 1e-12

    def work(rows: slice) -> None:
        c, c1, c2, c11, c12, c22, f, f1, f2 = (part.side(sign, rows).astype(np.float64) for part in sums)
        g11, g22 = (
            np.maximum(c * c11 - c1 * c1, 0) / even_size**2,
            np.maximum(c * c22 - c2 * c2, 0) / odd_size**2,
        )
        bound = np.sqrt(g11 * g22)
        g12 = np.clip((c * c12 - c1 * c2) / (even_size * odd_size), -bound, bound)
        certainty[rows] = np.minimum(np.sqrt(np.sqrt(np.maximum(g11 * g22 - g12 * g12, 0))), 1)
        ridge = _RIDGE * (c * c + _RIDGE)
        g11, g22 = g11 + ridge, g22 + ridge
        d1, d2 = (c * f1 - c1 * f) / even_size, (c * f2 - c2 * f) / odd_size
        determinant = g11 * g22 - g12 * g12
        response.real[rows] = even_size * (g22 * d1 - g12 * d2) / determinant
        response.imag[rows] = odd_size * (g11 * d2 - g12 * d1) / determinant

    map_slabs(work, shape)
    return response, certainty
