"""The noise of filtered back-projection (Kak and Slaney 1988, chapters 3 and 5)."""

import numba
import numpy as np
from scipy import fft

from training.simulation.operations import STOCK, Picture, Random, chance, log_uniform, normal, pick, unit

_DETECTORS = 640


def _attenuation(random: Random, angles: Picture, offsets: Picture) -> Picture:
    """Line integrals through an elliptical body with bones in it. Lengths are in pixels."""

    def chords(width: float, height: float, spread: float) -> Picture:
        x, y = random.normal(0, spread, 2)
        turned = angles - random.uniform(0, np.pi)
        reach = np.square(width * np.cos(turned)) + np.square(height * np.sin(turned))
        away = offsets - x * np.cos(angles) - y * np.sin(angles)
        return np.asarray(np.sqrt(np.maximum(reach - away * away, 0)) * height / reach)

    width = log_uniform(random, 130, 400)
    total = random.uniform(3, 8) * chords(width, width * random.uniform(0.55, 1), 30)
    for _ in range(random.integers(5)):
        size = random.uniform(6, 35)
        total += log_uniform(random, 0.3, 3) * chords(size, size * random.uniform(0.5, 1), 80)
    return total


def _ramp(random: Random) -> Picture:
    frequency = 2 * fft.rfftfreq(_DETECTORS)
    band = np.minimum(frequency / random.uniform(0.55, 1.1), 1)
    windows = {
        "Ram-Lak": np.ones_like(band),
        "Shepp-Logan": np.sinc(frequency / 2),
        "cosine": np.cos(np.pi / 2 * band),
        "Hann": np.cos(np.pi / 2 * band) ** 2,
        "bone": (1 + 3 * band**2) * np.cos(np.pi / 2 * band),
    }
    return np.asarray(frequency * windows[pick(random, dict.fromkeys(windows, 1))], np.float32)


@numba.njit(cache=True, fastmath=True)
def _back_project(views: Picture, angles: Picture, pixel: float) -> Picture:
    field = np.zeros((STOCK, STOCK), np.float32)
    for index, view in enumerate(views):
        across, down = pixel * np.cos(angles[index]), pixel * np.sin(angles[index])
        for row in range(STOCK):
            start = _DETECTORS / 2 + (row - STOCK / 2) * down - STOCK / 2 * across
            for column in range(STOCK):
                at = start + column * across
                left = np.uint32(at)
                field[row, column] += view[left] + (at - left) * (view[left + np.uint32(1)] - view[left])
    return field


def noise_field(random: Random) -> Picture:
    """Of unit variance. Each ray's variance is the inverse of the photons that got through."""
    pixel = log_uniform(random, 0.4, 1.7)  # In detector widths.
    angles = np.linspace(0, np.pi, 90 if chance(random, 0.08) else 240, endpoint=False)
    offsets = (np.arange(_DETECTORS) - _DETECTORS / 2) / pixel
    sigma = np.exp(np.minimum(_attenuation(random, angles[:, None], offsets), 11) / 2).astype(np.float32)
    views = fft.irfft(fft.rfft(sigma * normal(random, sigma.shape)) * _ramp(random))
    return unit(_back_project(views, angles, pixel))[..., None]
