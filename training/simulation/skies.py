"""Stars and grids of spots, in units of the sky's noise."""

import math

import numba
import numpy as np

from training.simulation.operations import STOCK, Picture, Random, blur, chance, log_uniform, smooth_field

# A Moffat profile with this exponent is as good as a Gaussian.
_GAUSSIAN = 40.0


@numba.njit(cache=True, fastmath=True)
def _moffat(places: Picture, peaks: Picture, fwhm: float, exponent: float) -> Picture:
    field = np.zeros((STOCK, STOCK, 1), np.float32)
    core = (fwhm / 2) ** 2 / (2 ** (1 / exponent) - 1)
    for star, peak in enumerate(peaks):
        y, x = places[star]
        # Out to where the wings are a fiftieth of the noise.
        reach = min(math.sqrt(core * ((50 * peak + 2) ** (1 / exponent) - 1)), 70) + 1
        for row in range(max(int(y - reach), 0), min(int(y + reach) + 1, STOCK)):
            for column in range(max(int(x - reach), 0), min(int(x + reach) + 1, STOCK)):
                field[row, column, 0] += peak * (1 + ((row - y) ** 2 + (column - x) ** 2) / core) ** -exponent
    return field


def _through_a_psf(random: Random, places: Picture, peaks: Picture, fwhm: float) -> Picture:
    exponent = _GAUSSIAN if chance(random, 0.45) else random.uniform(2.2, 5)
    return np.asarray(_moffat(places, peaks, fwhm, exponent))


def stars(random: Random) -> Picture:
    """Sparse or crowded, with a power law of fluxes, and sometimes trailed."""
    fwhm = log_uniform(random, 1.3, 6)
    count = int(log_uniform(random, 60, 14_000) / fwhm**1.5) + 4
    places = random.uniform(0, STOCK, (count, 2))
    if chance(random, 0.15):
        places[::2] = random.normal(places[0], random.uniform(15, 60), places[::2].shape)
    peaks = log_uniform(random, 0.4, 4) * (1 - random.random(count)) ** -random.uniform(0.8, 1.8)
    peaks = np.minimum(peaks, 5000 * random.uniform(0.2, 1, count))
    if count < 600 and chance(random, 0.18):
        trail = np.linspace(0, random.normal(0, 1.6 * fwhm, 2), 8)
        places, peaks = (places[:, None] + trail).reshape(-1, 2), np.repeat(peaks / 3, len(trail))
    field = _through_a_psf(random, places, peaks, fwhm)
    return field + blur(_nebula(random), fwhm / 2.355) if chance(random, 0.4) else field


def _nebula(random: Random) -> Picture:
    slope = random.uniform(0.6, 1.2)
    cloud = sum((4 / nodes) ** slope * smooth_field(random, STOCK, nodes) for nodes in (4, 9, 20, 45, 100))
    return np.asarray(log_uniform(random, 0.5, 25) * np.exp(random.uniform(0.4, 1) * cloud))


def spot_grid(random: Random) -> Picture:
    """A microarray, a lenslet array or a calibration target."""
    fwhm = log_uniform(random, 1.3, 5)
    pitch = fwhm * log_uniform(random, 2, 7)
    steps = np.arange(-STOCK * 0.72, STOCK * 0.72, pitch)
    lattice = steps[:, None] * 1j + steps
    if chance(random, 0.3):
        lattice[::2] += pitch / 2
    lattice = lattice.ravel() * np.exp(1j * random.uniform(0, np.pi) * chance(random, 0.5))
    places = np.stack([lattice.imag, lattice.real], axis=1) + STOCK / 2
    places += random.normal(0, 0.3 * random.random(), places.shape) * chance(random, 0.5)
    spread = random.uniform(0, 1.2) * chance(random, 0.7)
    peaks = log_uniform(random, 2, 80) * random.lognormal(0, spread, len(places))
    present = random.random(len(places)) > random.uniform(0, 0.5) * chance(random, 0.4)
    return _through_a_psf(random, places[present], peaks[present], fwhm)
