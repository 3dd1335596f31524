"""A made-up camera, whose noise is known: shot noise with a gain, and read noise."""

import numpy as np
from scipy.ndimage import gaussian_filter

GAIN, READ_SIGMA = 4.0, 6.0


def scene(size=64, seed=0):
    y, x = np.mgrid[:size, :size] / size
    return 100 + 1500 * (x if seed % 2 else y) + 300 * (np.hypot(y - 0.5, x - 0.5) < 0.2 + 0.02 * (seed % 5))


def true_sigma(levels):
    return np.sqrt(GAIN * levels + READ_SIGMA**2)


def capture(size=64, seed=0):
    clean, random = scene(size, seed), np.random.default_rng(seed)
    noisy = GAIN * random.poisson(clean / GAIN) + random.normal(0, READ_SIGMA, clean.shape)
    return noisy.round().clip(0).astype(np.uint16)


def colour_capture(seed=0):
    """Another camera's: correlated noise that grows towards the right."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(0, 1, (192, 192, 3)), (0.7, 0.7, 0.5))
    clean = np.linspace(2, 200, 192)[:, None, None] * [1, 0.9, 0.8]
    noisy = clean + noise / noise.std() * np.linspace(5, 14, 192)[:, None]
    return noisy.round().clip(0, 255).astype(np.uint8)
