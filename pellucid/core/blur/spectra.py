"""Finding a blur in the power spectrum.

A sharp picture's spectrum is close to a power law, with a few terms for its directions. A blur multiplies
that by its squared response, and noise adds a floor. Each candidate gets the best such model.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.runtime.jit import kernel
from pellucid.core.signal import Floats

SIDE = 64
_ITERATIONS = 6
# In cycles for each sample. Below the first the window's own response rules, and codecs above the second.
_LOWEST, _HIGHEST = 0.035, 0.48
# The power law of ordinary photographs, its scatter, and the Gaussian that even sharp ones are blurred by.
_SLOPE, _SLOPE_SCATTER, _OWN_SOFTNESS = 2.1, 0.35, 0.35
# The squared misfit of the logarithms that one such scatter counts as.
_PRIOR_WEIGHT = 0.004
_DIRECTION_SCATTER, _FLOOR_SCATTERS = 1.0, (0.7, 0.7, 1.0)


class _Bins(NamedTuple):
    used: NDArray[np.bool_]
    radii: Floats
    #: Each bin's share in the misfit. They add up to 1.
    weights: Floats
    #: The terms of the sharp spectrum's logarithm, and then those of the floor's.
    scene: Floats
    floor: Floats


@cache
def _bins() -> _Bins:
    down, across = np.meshgrid(np.fft.fftfreq(SIDE), np.fft.rfftfreq(SIDE), indexing="ij")
    radii, chequer = np.hypot(down, across), np.indices(down.shape).sum(axis=0) % 2 == 0
    # The window makes neighbouring bins alike, so every second one will do, except among the few low ones.
    used = (radii > _LOWEST) & (radii < _HIGHEST) & ((across > 0) | (down > 0)) & (chequer | (radii < 0.15))
    # Straight edges and a codec's blocks put ridges on the axes.
    used &= (np.minimum(np.abs(down), across) > 1.5 / SIDE) | (radii < 0.09)
    down, across, radii = down[used], across[used], radii[used]
    angles, logs = np.arctan2(down, across), np.log(radii / 0.15)
    ridges = [np.exp(-np.square(each * SIDE)) for each in (down, across)]
    waves = [wave(count * angles) for count in (2, 4) for wave in (np.cos, np.sin)]
    scene = np.stack([np.ones_like(logs), -logs, *waves, *ridges], axis=1)
    floor = np.stack([np.ones_like(logs), -logs, logs**2, np.cos(4 * angles)], axis=1)
    weights = np.where(radii < 0.15, 1, 2) / np.sqrt(radii)
    parts = radii, weights / weights.sum(), scene, floor
    return _Bins(used, *(part.astype(np.float32) for part in parts))


@cache
def _taper() -> Floats:
    return np.asarray(np.hanning(SIDE + 2)[1:-1], np.float32)


def periodograms(windows: Floats) -> Floats:
    """Of windows (count, SIDE, SIDE), at the bins that are used."""
    taper = np.outer(_taper(), _taper())
    means = np.einsum("nyx,yx->n", windows, taper / taper.sum())[:, None, None]
    spectra = scipy.fft.rfft2((windows - means) * taper)[:, _bins().used]
    return np.asarray(np.square(np.abs(spectra)) / np.square(taper).sum())


def band_power(powers: Floats, low: float, high: float) -> Floats:
    radii = _bins().radii
    return np.asarray(powers[:, (radii > low) & (radii < high)].mean(axis=1))


def response(psf: NDArray[np.float64]) -> Floats:
    """Its squared response, as the window smears it on a spectrum that falls with the square."""
    size = 2 * SIDE
    power = np.square(np.abs(scipy.fft.rfft2(psf.astype(np.float32), (size, size))))
    lags = scipy.fft.irfft2(power) * _lag_window()
    folded = lags.reshape(2, SIDE, 2, SIDE).sum(axis=(0, 2))
    return np.asarray(np.maximum(scipy.fft.rfft2(folded).real[_bins().used], 1e-7))


@cache
def _lag_window() -> Floats:
    line = np.fft.irfft(np.abs(np.fft.rfft(_taper(), 2 * SIDE)) ** 2)
    return np.asarray(np.outer(line, line) / line[0] ** 2, np.float32)


def misfits(power: Floats, responses: Floats) -> NDArray[np.float64]:
    """For each candidate: the mean squared error of the logarithms, and a price for an unusual model."""
    bins = _bins()
    observed = np.log(power + np.float32(1e-30))
    observed -= observed.mean()
    blurs = np.log(responses) - np.square(2 * np.pi * _OWN_SOFTNESS * bins.radii)
    count, terms = bins.scene.shape[1], np.hstack([bins.scene, bins.floor])
    usual = np.zeros(terms.shape[1], np.float32)
    usual[1] = _SLOPE
    scatters = [np.inf, _SLOPE_SCATTER, *[_DIRECTION_SCATTER] * (count - 2), np.inf, *_FLOOR_SCATTERS]
    firmness = (_PRIOR_WEIGHT / np.square(scatters)).astype(np.float32)
    fits, is_low = np.tile(usual, (len(responses), 1)), bins.radii < 0.08
    fits[:, 0] = np.median((observed - blurs - _SLOPE * bins.scene[:, 1])[:, is_low], axis=1)
    fits[:, count] = np.quantile(observed, 0.1)
    rows = np.ascontiguousarray(terms.T)
    curvatures, slopes = np.empty((*fits.shape, fits.shape[1]), np.float32), np.empty_like(fits)
    squares = np.empty(len(fits), np.float32)
    for iteration in range(_ITERATIONS + 1):
        scene = np.einsum("ni,ib->nb", fits[:, :count], rows[:count]) + blurs
        floor = np.einsum("ni,ib->nb", fits[:, count:], rows[count:])
        shares = 1 / (1 + np.exp((floor - scene).clip(-30, 30)))
        errors = observed - (np.maximum(scene, floor) - np.log(np.maximum(shares, 1 - shares)))
        _normal_equations(rows, count, bins.weights, shares, errors, curvatures, slopes, squares)
        if iteration < _ITERATIONS:
            pulls = (slopes - firmness * (fits - usual))[..., None]
            fits += np.linalg.solve(curvatures + np.diag(firmness + 1e-3), pulls)[..., 0].clip(-2, 2)
    return np.asarray(squares + (np.square(fits - usual) * firmness).sum(axis=1), np.float64)


@kernel("void(f4[:, ::1], i8, f4[::1], f4[:, ::1], f4[:, ::1], f4[:, :, ::1], f4[:, ::1], f4[::1])")
def _normal_equations(
    terms: Floats,
    count: int,
    weights: Floats,
    shares: Floats,
    errors: Floats,
    curvatures: Floats,
    slopes: Floats,
    squares: Floats,
) -> None:
    """Gauss and Newton's. The first `count` terms act by the scene's share, and the rest by the floor's."""
    derivatives, weighted = np.empty_like(terms), np.empty_like(weights)
    for fit in range(len(shares)):
        for term in range(len(terms)):
            for at in range(len(weights)):
                share = shares[fit, at] if term < count else np.float32(1) - shares[fit, at]
                derivatives[term, at] = terms[term, at] * share
        for term in range(len(terms) + 1):
            own = derivatives[term] if term < len(terms) else errors[fit]
            for at in range(len(weights)):
                weighted[at] = own[at] * weights[at]
            for other in range(term + 1):
                total, line = np.float32(0), derivatives[other] if other < len(terms) else errors[fit]
                for at in range(len(weights)):
                    total += weighted[at] * line[at]
                if term < len(terms):
                    curvatures[fit, term, other] = curvatures[fit, other, term] = total
                elif other < len(terms):
                    slopes[fit, other] = total
                else:
                    squares[fit] = total
