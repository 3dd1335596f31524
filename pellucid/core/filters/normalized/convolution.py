"""Normalized convolution (Westin 1994, equation 4.21).

Values are shaped (channels, *positions) and finite. A certainty is shaped like the positions, or None for 1.
A basis function is laid over the signal as it is, not mirrored: the coefficient of x is the slope towards +X.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.normalized.applicability import Applicability, Doubles
from pellucid.core.filters.normalized.moments import (
    Exponents,
    Places,
    monomial_products,
    window_moments,
    window_products,
)
from pellucid.core.filters.normalized.solver import Solution, solve
from pellucid.core.runtime.tiling import Tile, map_tiles
from pellucid.core.signal import Floats

# By the number of dimensions: a tile's products stay within some tens of megabytes.
_TILE_SIZES = {1: (1 << 14,), 2: (96, 320), 3: (16, 32, 96), 4: (8, 12, 16, 48)}

Products = Callable[[Doubles, Places], Doubles]


@dataclass(frozen=True, eq=False)
class Fit:
    """The best local description of a signal in a basis, at each position."""

    #: Shaped (functions, channels, *positions). They are 0 for functions that the samples do not determine.
    coefficients: NDArray[Any]
    #: The output certainty: c where the whole window has certainty c, and 0 where it is empty. Each order
    #: adds its share of (det G / det G of a trusted window) ^ (1 / its number of functions).
    certainty: Floats
    #: How many of the first functions the samples determine.
    rank: NDArray[np.int16]
    #: The first coefficient's precision (inverse variance) over that in a trusted window, from 0 to 1.
    precision: Floats
    #: That of a trusted window, in trusted samples at its middle: about how many it averages.
    worth: float = 1.0


@dataclass(frozen=True, eq=False)
class _Equations:
    """How the normal equations come from the certainty and from the values times the certainty."""

    of_certainty: Products
    #: For each entry of the Gram matrix, which product of the certainty it is.
    gram: NDArray[np.int64]
    of_values: Products
    tiers: Sequence[int]
    #: The products of a certainty that is 1 all over the window.
    trusted: Doubles

    def solve(self, values: Floats, weights: Doubles, places: Places) -> Solution:
        sides = np.stack([self.of_values(channel * weights, places) for channel in values], axis=1)
        return solve(self.of_certainty(weights, places), self.gram, sides, self.tiers)


def monomials(ndim: int, order: int) -> list[Exponents]:
    """The exponents of `fit_polynomial`'s terms: in 2-D 1, y, x, yy, yx, xx."""
    axes = range(ndim)
    return [
        tuple(map(chosen.count, axes))
        for degree in range(order + 1)
        for chosen in itertools.combinations_with_replacement(axes, degree)
    ]


def fit_polynomial(
    values: Floats,
    certainty: Floats | None,
    applicability: Applicability,
    order: int,
    *,
    keep: int | None = None,
    stride: Sequence[int] | None = None,
) -> Fit:
    """Fit a polynomial in the offsets, counted in samples; where that is singular, one of a lower order.

    Coefficient 0 is the value and the next `ndim` are the gradient: see `monomials`. Only the first `keep`
    are returned, which saves memory. With `stride`, only positions at multiples of it are fitted.
    A term that an axis or the window is too short for is 0, and does not lower the order of the rest.
    """
    shape = values.shape[1:]
    applicability = applicability.within(shape)
    every = monomials(len(shape), order)
    lengths = np.minimum(shape, applicability.shape)
    terms = [term for term in every if np.all(term < lengths)]
    sums = np.add(np.array(terms)[:, None], terms).reshape(-1, len(shape))
    distinct, gram = np.unique(sums, axis=0, return_inverse=True)
    equations = _Equations(
        lambda source, places: monomial_products(source, places, applicability, [*map(tuple, distinct)]),
        gram.reshape(len(terms), -1),
        lambda source, places: monomial_products(source, places, applicability, terms),
        [sum(term) for term in terms],
        window_moments(applicability, [*map(tuple, distinct)]),
    )
    rows = [terms.index(term) if term in terms else None for term in every[:keep]]
    fit = _fit(values, certainty, applicability, equations, rows, stride or [1] * len(shape))
    if terms == every:
        return fit
    return replace(fit, rank=np.array([*map(every.index, terms), len(every)], np.int16)[fit.rank])


def normalized_average(
    values: Floats, certainty: Floats | None, applicability: Applicability
) -> tuple[Floats, Floats]:
    """The certainty-weighted local mean (equation 4.23), which is 0 in an empty window, and its certainty."""
    fit = fit_polynomial(values, certainty, applicability, 0)
    return fit.coefficients[0], fit.certainty


def normalized_convolution(
    values: NDArray[Any], certainty: Floats | None, applicability: Applicability, basis: NDArray[Any]
) -> Fit:
    """Fit any basis, shaped (functions, *applicability.shape). It and the values may be complex.

    Put the functions that matter most first: from the first that is dependent on those before it, all are
    given up.
    """
    if np.iscomplexobj(values) or np.iscomplexobj(basis):
        return _fit_complex(values, certainty, applicability, basis)
    windows = applicability.weights() * basis
    upper = np.triu_indices(len(basis))
    gram = np.zeros((len(basis),) * 2, np.int64)
    gram[upper] = range(len(upper[0]))
    pairs = windows[upper[0]] * basis[upper[1]]
    equations = _Equations(
        lambda source, places: window_products(source, places, pairs),
        gram,
        lambda source, places: window_products(source, places, windows),
        range(len(basis)),
        pairs.reshape(len(pairs), -1).sum(axis=1),
    )
    return _fit(values, certainty, applicability, equations, range(len(basis)), [1] * (basis.ndim - 1))


def _fit_complex(
    values: NDArray[Any], certainty: Floats | None, applicability: Applicability, basis: NDArray[Any]
) -> Fit:
    """As a real problem of twice the size: real and imaginary parts lie side by side."""
    parts = np.stack([values.real, values.imag], axis=1).astype(np.float32)
    turned = np.stack([basis, 1j * basis], axis=1).reshape(-1, *basis.shape[1:])
    real, imaginary = applicability.weights() * turned.real, applicability.weights() * turned.imag
    pairs = (real[:, None] * turned.real + imaginary[:, None] * turned.imag).reshape(-1, *basis.shape[1:])
    distinct, gram = np.unique(pairs, axis=0, return_inverse=True)
    equations = _Equations(
        lambda source, places: window_products(source, places, distinct),
        gram.reshape(len(turned), -1),
        lambda both, at: window_products(both[0], at, real) + window_products(both[1], at, imaginary),
        np.repeat(range(len(basis)), 2).tolist(),
        distinct.reshape(len(distinct), -1).sum(axis=1),
    )
    fit = _fit(parts, certainty, applicability, equations, range(len(turned)), [1] * (basis.ndim - 1))
    coefficients = fit.coefficients[0::2] + np.complex64(1j) * fit.coefficients[1::2]
    return replace(fit, coefficients=coefficients, rank=fit.rank // 2)


def _fit(
    values: Floats,
    certainty: Floats | None,
    applicability: Applicability,
    equations: _Equations,
    rows: Sequence[int | None],
    stride: Sequence[int],
) -> Fit:
    """Solve tile by tile. `rows` says which of the solved coefficients each returned one is."""
    ndim, reach = len(stride), applicability.reach
    shape = tuple(-(-length // step) for length, step in zip(values.shape[-ndim:], stride, strict=True))
    coefficients = np.zeros((len(rows), len(values), *shape), np.float32)
    fit = Fit(
        coefficients, np.empty(shape, np.float32), np.empty(shape, np.int16), np.empty(shape, np.float32)
    )
    trusted = solve(
        equations.trusted[:, None].copy(),
        equations.gram,
        np.zeros((len(equations.gram), 1, 1)),
        equations.tiers,
    )

    def work(tile: Tile) -> None:
        region, places = zip(*map(_surroundings, tile.core, reach, stride), strict=True)
        part = values[..., *region]
        weights = np.ones(part.shape[-ndim:]) if certainty is None else certainty[region].astype(np.float64)
        solution, extent = equations.solve(part, weights, places), tuple(map(len, places))
        for out, row in zip(coefficients, rows, strict=True):
            if row is not None:
                out[:, *tile.core] = solution.coefficients[row].reshape(-1, *extent)
        fit.certainty[tile.core] = _output_certainty(solution, trusted, equations.tiers).reshape(extent)
        fit.rank[tile.core] = np.count_nonzero(solution.pivots, axis=0).reshape(extent)
        precision = trusted.leverage / np.where(solution.leverage > 0, solution.leverage, np.inf)
        fit.precision[tile.core] = np.minimum(precision, 1).reshape(extent)

    sizes = [
        max(size * min(step, 2), 2 * far) // step + 1
        for size, far, step in zip(_TILE_SIZES[ndim], reach, stride, strict=True)
    ]
    map_tiles(work, shape, sizes)
    peak = math.prod(factor.max() for factor in applicability.factors)
    return replace(fit, worth=float(1 / max(trusted.leverage[0] * peak, 1e-30)))


def _surroundings(core: slice, reach: int, step: int) -> tuple[slice, range]:
    """The samples that these fitted positions need along one axis, and where the positions lie among them."""
    first, last = core.start * step, (core.stop - 1) * step
    start = max(first - reach, 0)
    return slice(start, last + reach + 1), range(first - start, last - start + 1, step)


def _output_certainty(solution: Solution, trusted: Solution, tiers: Sequence[int]) -> Doubles:
    ratios = solution.pivots / np.where(trusted.pivots > 0, trusted.pivots, np.inf)
    total = np.zeros(ratios.shape[1])
    for group in np.split(ratios, np.flatnonzero(np.diff(tiers)) + 1):
        total += len(group) * group.prod(axis=0) ** (1 / len(group))
    return np.minimum(total / len(ratios), 1)
