"""Local polynomial fits for gaps of any size: where a window holds too little, one twice as wide takes over.

A wide window is fitted at a few nodes only, and the nodes' polynomials are blended linearly between them.
Every weight sums to one, so a polynomial of the fitted order comes back exactly.
"""

import math
from collections.abc import Sequence

import numpy as np

from pellucid.core.filters.normalized.applicability import Applicability, gaussian
from pellucid.core.filters.normalized.convolution import Fit, fit_polynomial, monomials
from pellucid.core.filters.normalized.moments import Exponents
from pellucid.core.runtime import progress
from pellucid.core.runtime.tiling import Region, Tile, map_tiles
from pellucid.core.signal import Floats

# A fit is not taken at all while its value is worth less than the first number of samples, and alone from
# the second on. The best on photographs with 10% and 50% of the pixels.
_WORTH = (0.02, 0.3)
_TILE_SIZES = {2: (128, 512), 3: (16, 64, 64), 4: (8, 8, 32, 32)}


def approximate(
    values: Floats, certainty: Floats, first: Applicability, sigmas: Sequence[float], order: int
) -> tuple[Floats, Floats]:
    """Each position's fitted value and output certainty. The best input certainty should be about 1.

    After the applicability `first` come Gaussians of 2, 4, 8, ... times `sigmas`, each with half the
    certainty of the one before. Only the last, which covers everything, may fall to a lower order.
    """
    shape, terms = certainty.shape, monomials(certainty.ndim, order)
    with progress.share(0.7):
        fit = fit_polynomial(values, certainty, first, order, keep=1)
    taken = _acceptance(fit, len(terms))
    # The channels, the certainty, and the share of each position that has been decided.
    sums = np.concatenate([fit.coefficients[0], fit.certainty[None], np.ones((1, *shape), np.float32)])
    sums *= taken
    levels = max(
        math.ceil(math.log2(max(length / sigma for length, sigma in zip(shape, sigmas, strict=True)))), 1
    )

    def widen(level: int) -> None:
        if sums[-1].min() < 1:
            wide = [min(sigma * 2**level, length) for sigma, length in zip(sigmas, shape, strict=True)]
            stride = [max(int(sigma), 1) for sigma in wide]
            with progress.share(0.5):
                fit = fit_polynomial(values, certainty, gaussian(wide), order, stride=stride)
            accepted = _acceptance(fit, len(terms)) if level < levels else np.ones_like(fit.certainty)
            _add_level(fit, accepted, terms, stride, 0.5**level, sums)

    progress.steps(range(1, levels + 1), widen)
    return sums[:-2], np.clip(sums[-2], 0, 1)


def _acceptance(fit: Fit, size: int) -> Floats:
    least, enough = _WORTH
    return np.asarray(
        np.clip((fit.precision * fit.worth - least) / (enough - least), 0, 1) * (fit.rank == size)
    )


def _add_level(
    fit: Fit,
    accepted: Floats,
    terms: Sequence[Exponents],
    stride: Sequence[int],
    discount: float,
    sums: Floats,
) -> None:
    nodes = np.zeros((len(terms), len(sums), *accepted.shape), np.float32)
    nodes[:, :-2], nodes[0, -2], nodes[0, -1] = fit.coefficients, fit.certainty * discount, 1
    nodes *= accepted

    def work(tile: Tile) -> None:
        part = sums[:, *tile.core]
        near = tuple(
            slice(along.start // step, (along.stop - 1) // step + 2)
            for along, step in zip(tile.core, stride, strict=True)
        )
        if part[-1].min() < 1 and accepted[near].any():
            blend = _evaluate(dict(zip(terms, nodes[:, :, *near], strict=True)), tile.core, stride)
            part += (1 - part[-1]) * blend
            part[-1][part[-1] > 1 - 1e-6] = 1

    map_tiles(work, sums.shape[1:], _TILE_SIZES[accepted.ndim])


def _evaluate(coefficients: dict[Exponents, Floats], region: Region, stride: Sequence[int]) -> Floats:
    """Blend the polynomials of the nodes, from the last before the region on, one axis at a time."""
    for axis in reversed(range(len(stride))):
        step, merged = stride[axis], dict[Exponents, Floats]()
        places = np.arange(region[axis].start, region[axis].stop) - region[axis].start // step * step
        ahead = (places % step / step).astype(np.float32)
        for term, array in coefficients.items():
            for side, weight in enumerate((1 - ahead, ahead)):
                node = np.minimum(places // step + side, array.shape[axis + 1] - 1)
                factor = weight * (places - node * step).astype(np.float32) ** term[-1]
                part = array.take(node, axis + 1) * factor.reshape(-1, *[1] * (len(stride) - axis - 1))
                merged[term[:-1]] = merged[term[:-1]] + part if term[:-1] in merged else part
        coefficients = merged
    return coefficients[()]
