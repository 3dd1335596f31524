"""Test signals with a known truth, and measures of how near an estimate is."""

import numpy as np
from scipy import ndimage
from skimage import data


def camera(size=256):
    """The middle of scikit-image's cameraman, as floats from 0 to 255."""
    start = (512 - size) // 2
    return data.camera()[start : start + size, start : start + size].astype(np.float32)


def astronaut(size=256):
    return data.astronaut()[:size, 100 : 100 + size].astype(np.float32)


def blobs(shape, seed=0, width=3.0):
    """Smooth regions of 60 and 190 with sharp borders, in any number of dimensions."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return ndimage.gaussian_filter(60 + 130.0 * (field > 0), 0.6).astype(np.float32)


def add_noise(clean, sigma, seed=0):
    return (clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)).astype(np.float32)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def psnr(estimate, truth):
    return 20 * np.log10(255 / rms(np.clip(estimate, 0, 255) - np.asarray(truth, np.float64)))
