"""Noise that is not white, and a picture without any."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

from benchmarks.suites.auto import drawing

__all__ = ["add_blurred_noise", "compressed", "drawing"]


def add_blurred_noise(clean, sigma, widths, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(clean.shape), widths)
    return (clean + sigma * noise / noise.std()).astype(np.float32)


def compressed(picture, quality):
    file = io.BytesIO()
    Image.fromarray(np.clip(np.rint(picture), 0, 255).astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))
