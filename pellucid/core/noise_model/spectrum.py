"""The noise's spectrum in a Y-X plane: its shape from a residual, and its height from the network's verdict.

A residual alone understates the noise, most at low frequencies, where a denoiser must leave most in.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pellucid.core.network.cells import BAND_OF, BAND_STARTS, BANDS, CELL
from pellucid.core.network.inputs import OPPONENT, opponent
from pellucid.core.noise import Noise, Table
from pellucid.core.signal import Floats

# Noise is taken to be uncorrelated this many samples apart.
_REACH = 20
# A median over few tiles is rough, so it bounds the spectrum only at this many times its value.
_SLACK = 1.5
# In frequencies of a tile: a peak is narrower than twice this.
_PEAK_REACH = 4
_BAND_MIDDLES = np.array(
    [np.hypot(*np.nonzero(np.equal(BAND_OF, band))).mean() / (2 * CELL) for band in range(BANDS)]
)


@dataclass(frozen=True, eq=False)
class CrossSpectra:
    groups: list[slice]
    #: For each group of channels, as (channels, channels, Y, X) over the frequencies of a real transform.
    densities: list[Table]

    def noise(self, weights: Table) -> Noise:
        """That of a mix of the channels. Groups are independent of each other."""
        parts = zip(self.groups, self.densities, strict=True)
        density = sum(
            np.einsum("i,j,ij...->...", weights[group], weights[group], part) for group, part in parts
        )
        return _smoothed(np.asarray(density))


def cross_spectra(
    residuals: Floats,
    weights: Floats,
    groups: list[slice],
    gains: Table | None = None,
    given: Floats | None = None,
) -> CrossSpectra:
    """Of residuals (channels, tiles, Y, X) where they have weight.

    `gains` raise the power, as (groups, brightness or colour, BANDS). What was `given` bounds it.
    """
    shape = residuals.shape[-2:]
    weights = weights * np.outer(*map(_taper, shape)).astype(np.float32)
    # Each lag is divided by the number of pairs that it has, so gaps and the taper change nothing.
    pairs = scipy.fft.irfft2(np.square(np.abs(scipy.fft.rfft2(weights))).sum(axis=0, dtype=np.float64), shape)
    pairs = np.maximum(pairs, pairs[0, 0] / 4)
    densities = []
    for index, group in enumerate(groups):
        parts = scipy.fft.rfft2(opponent(residuals[group]) * weights)
        products = np.einsum("it...,jt...->ij...", parts, parts.conj()).real.astype(np.float64)
        density = scipy.fft.rfft2(scipy.fft.irfft2(products, shape) / pairs).real
        density = _corrected(density, np.ones((2, BANDS)) if gains is None else gains[index])
        if given is not None:
            density = _bounded(density, opponent(given[group]), weights)
        if len(density) == 3:
            density = np.einsum("ki,lj,kl...->ij...", 3 * OPPONENT, 3 * OPPONENT, density)
        densities.append(density)
    return CrossSpectra(groups, densities)


def colouring(noise: Noise) -> float:
    """The RMS of the logarithm of the spectrum over its mean, in bands of an eighth along each axis."""
    if noise.variance <= 0:
        return 0.0
    edges = np.arange(4)[:, None] / 8 + 1 / 16
    taps = np.hanning(14) * np.exp(2j * np.pi * edges * np.arange(14))
    variances = noise.band_variances([np.concatenate([taps, taps.conj()]), taps])
    return float(np.log(variances / variances.mean() + 1e-3).std())


def _taper(length: int) -> Table:
    """Level in the middle half, and falling as a cosine towards both ends."""
    inwards = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(4 * inwards / length, 1)) ** 2)


def _corrected(density: Table, gains: Table) -> Table:
    """With the gains, and level below the lowest band, where no residual tells noise from shading."""
    radii = _radii(density)
    brightness, colour = (np.exp(np.interp(radii, _BAND_MIDDLES, np.log(part + 1e-30)) / 2) for part in gains)
    factors = np.array([brightness, colour, colour])[: len(density)]
    density = density * factors * factors[:, None]
    lowest = (radii >= BAND_STARTS[0]) & (radii < BAND_STARTS[1])
    density[..., radii < BAND_STARTS[0]] = density[..., lowest].mean(axis=-1, keepdims=True)
    return np.asarray(density)


def _bounded(density: Table, given: Floats, weights: Floats) -> Table:
    """No higher than most tiles allow, and within that no lower than at the highest frequencies.

    Noise fills every tile's spectrum and waves do not, which leave a residual too much or too little.
    """
    energies = np.square(weights).sum(axis=(1, 2))[:, None, None] + np.float32(1e-30)
    powers = np.square(np.abs(scipy.fft.rfft2(given * weights))) / energies
    # The median of a periodogram is the logarithm of 2 times its mean.
    typical = np.sort(powers, axis=1)[:, len(weights) // 2] / np.log(2)
    most = _without_peaks(_SLACK * _with_neighbours(typical))
    own = np.einsum("ii...->i...", density)
    least = own[:, _radii(density) >= BAND_STARTS[-1]].mean(axis=1)[:, None, None]
    factors = np.sqrt(np.divide(most, own, out=np.ones_like(own), where=own > most))
    bounded: Table = density * factors * factors[:, None]
    lack = np.minimum(least, most) - _with_neighbours(own)
    np.einsum("ii...->i...", bounded)[...] += np.maximum(lack, 0)
    return bounded


def _without_peaks(densities: Table) -> Table:
    """A weave or a raster has them. Noise does only at 0, and on the axes if whole lines share it."""
    beyond = np.pad(densities, [(0, 0), (_PEAK_REACH,) * 2, (0, 0)], "wrap")
    sides = (1, 2 * _PEAK_REACH + 1, 2 * _PEAK_REACH + 1)
    envelope = _SLACK * scipy.ndimage.median_filter(beyond, sides, mode="mirror")[:, _PEAK_REACH:-_PEAK_REACH]
    is_free = _radii(densities) < _PEAK_REACH / densities.shape[-2]
    is_free[[0, 1, -1]] = is_free[:, :2] = True
    return np.where(is_free, densities, np.minimum(densities, envelope))


def _radii(density: Table) -> Table:
    return np.asarray(
        np.hypot(scipy.fft.fftfreq(density.shape[-2])[:, None], scipy.fft.rfftfreq(2 * density.shape[-1] - 2))
    )


def _with_neighbours(densities: Table) -> Table:
    return np.asarray(scipy.ndimage.uniform_filter(densities, (1, 3, 3), mode=("nearest", "wrap", "mirror")))


def _smoothed(density: Table) -> Noise:
    """Under Bohman's lag window, which leaks little and keeps the spectrum positive."""
    lags = [
        np.arange(1 - reach, reach)
        for reach in (min(_REACH, len(density)), min(_REACH, 2 * density.shape[1] - 2))
    ]
    table = scipy.fft.irfft2(np.maximum(density, 0))
    table = table[np.ix_(*(along % length for along, length in zip(lags, table.shape, strict=True)))]
    reached = [np.pi * np.abs(along) / (along[-1] + 1) for along in lags]
    return Noise(table * np.outer(*((1 - at / np.pi) * np.cos(at) + np.sin(at) / np.pi for at in reached)))
