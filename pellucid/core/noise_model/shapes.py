"""Explaining a floor's spectrum as white noise, one correlated noise, and texture.

Texture rises towards low frequencies as a power; noise levels off. Whatever a power explains is not noise.
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.sampling import cosine_basis
from pellucid.core.noise import Noise
from pellucid.core.noise_model.floor import RINGS, Floor

Table = NDArray[np.float64]

# The widths, in samples, of the Gaussian blurs that may have shaped the noise along an axis.
_BLURS = (0.35, 0.42, 0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.45, 1.7, 2.0, 2.4, 2.9, 3.5, 4.5)
# Further shapes, as filters: averages, linear interpolation, and sharpening.
_FILTERS = ((1, 1), (1, 1, 1), (1, 2, 1), (1, 1, 1, 1), (1, 1, 1, 1, 1), (-1, 12, -1), (-1, 6, -1))
# The ratios from one lag to the next of noise that passed a recursive filter.
_DECAYS = (0.4, 0.55, 0.7)
# Photographs' spectra fall with a power of the frequency in this range.
_TEXTURE_POWERS = (2.0, 3.5)
# Fits this many of the shapes exactly, after a quick look at all.
_SHORTLIST = 24
_LAGS = 16


@dataclass(frozen=True, eq=False)
class Fit:
    white: float
    #: The correlated part's variance, and its correlation along Y and X with lag 0 in the middle.
    correlated: float
    correlations: tuple[Table, Table]
    #: The RMS of the logarithm of measured over explained variance, and the same without a correlated part.
    misfit: float
    white_misfit: float
    #: The white part of that simpler fit.
    white_alone: float

    def noise(self) -> Noise:
        table = np.outer(*self.correlations) * self.correlated
        table[len(table) // 2, table.shape[1] // 2] += self.white
        return Noise(table)


def coefficient_variances(noise: Noise) -> Table:
    """The variance of each cosine coefficient of an 8x8 patch of noise in a plane."""
    return noise.band_variances([cosine_basis(8)] * 2).ravel()


def fit_floor(floor: Floor) -> Fit:
    """The best non-negative mixture, by relative error."""
    from scipy.optimize import nnls

    correlations, pairs, shapes, plain = _dictionary()
    used = RINGS > 1
    measured = np.maximum(floor.variances, 1e-7 * floor.variances.max())[used]
    # Each ring counts alike but for its accuracy, though the high ones have most coefficients.
    weights: Table = np.bincount(RINGS)[RINGS[used]].astype(np.float64) ** -0.25
    weights /= np.sqrt(np.mean(weights**2))

    def solve(columns: Table) -> tuple[float, Table]:
        scale = measured
        for _ in range(2):  # Errors relative to the measurement alone would favour a fit that is too low.
            design = (columns * (weights / scale)).T
            norms = np.linalg.norm(design, axis=0)
            amounts = nnls(design / norms, weights * measured / scale, maxiter=200)[0] / norms
            explained = np.einsum("c,ck->k", amounts, columns)
            scale = np.sqrt(explained * measured)
        return float(np.sqrt(np.mean(np.square(weights * np.log(explained / measured))))), amounts

    shortlist = np.argsort(_rough_misfits(shapes[:, used], plain[:, used], measured, weights))[:_SHORTLIST]
    fits = [solve(np.vstack([shapes[index], plain])[:, used]) for index in shortlist]
    best = int(np.argmin([misfit for misfit, _ in fits]))
    (misfit, amounts), (down, across) = fits[best], pairs[shortlist[best]]
    along = (correlations[down], correlations[across])
    white_misfit, alone = solve(plain[:, used])
    return Fit(float(amounts[1]), float(amounts[0]), along, misfit, white_misfit, float(alone[0]))


def _rough_misfits(shapes: Table, plain: Table, measured: Table, weights: Table) -> Table:
    """Every shape's misfit after a few multiplicative steps towards the most likely mixture."""
    columns = np.concatenate([shapes[:, None], np.broadcast_to(plain, (len(shapes), *plain.shape))], axis=1)
    columns = (columns / measured).astype(np.float32)
    columns /= columns.max(axis=2, keepdims=True)
    amounts = np.full(columns.shape[:2], 0.5, np.float32)
    weighted = columns * np.square(weights, dtype=np.float32)
    for _ in range(12):
        inverse = 1 / np.einsum("sc,sck->sk", amounts, columns)
        amounts *= np.einsum("sck,sk->sc", weighted, inverse**2) / np.einsum("sck,sk->sc", weighted, inverse)
    return np.asarray(np.square(weights * np.log(np.einsum("sc,sck->sk", amounts, columns))).mean(axis=1))


def _correlation(taps: Table) -> Table:
    full = np.correlate(taps, taps, "full") / np.sum(taps * taps)
    return np.asarray(full[np.abs(full) > 1e-5])


@cache
def _dictionary() -> tuple[list[Table], list[tuple[int, int]], Table, Table]:
    """Correlations along an axis, the pairs of them, each pair's spectrum, and those of white and texture."""
    lags = np.arange(-_LAGS, _LAGS + 1)
    blurs = [np.ones(1), *(_correlation(np.exp(-0.5 * (lags / width) ** 2)) for width in _BLURS)]
    others = [_correlation(np.array(taps, np.float64)) for taps in _FILTERS]
    others += [decay ** np.abs(lags) for decay in _DECAYS]
    correlations = blurs + others
    pairs = list(itertools.product(range(len(blurs)), range(len(blurs))))[1:]
    for index in range(len(blurs), len(correlations)):
        pairs += [(index, index), (0, index), (index, 0)]
    spectra = [Noise(correlation).band_variances([cosine_basis(8)]) for correlation in correlations]
    shapes = np.array([np.outer(spectra[down], spectra[across]).ravel() for down, across in pairs])
    return correlations, pairs, shapes, np.array([np.ones(64), *map(_power_law, _TEXTURE_POWERS)])


def _power_law(power: float) -> Table:
    frequencies = np.fft.fftfreq(64)
    density = (np.add.outer(frequencies**2, frequencies**2) + 64.0**-2) ** (-power / 2)
    responses = np.abs(np.fft.fft(cosine_basis(8), 64)) ** 2
    return np.asarray(np.einsum("iy,yx,jx->ij", responses, density, responses).ravel())
