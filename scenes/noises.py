"""Noise and faults to add to any picture from 0 to 255."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from scenes.measures import Array


def add_noise(clean: Array, sigma: float, seed: int = 0) -> Array:
    """White Gaussian noise, not clipped."""
    return np.asarray(clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape), np.float32)


def add_blurred_noise(clean: Array, sigma: float, widths: float | Sequence[float], seed: int = 0) -> Array:
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(clean.shape), widths)
    return np.asarray(clean + sigma * noise / noise.std(), np.float32)


def add_outliers(image: Array, share: float, seed: int = 0, *, extreme: bool = False) -> Array:
    """Replace a share of the samples with any value from 0 to 255, or with just those two."""
    random = np.random.default_rng(seed)
    wild = 255 * random.integers(2, size=image.shape) if extreme else random.uniform(0, 255, image.shape)
    return np.where(random.random(image.shape) < share, wild, image).astype(np.float32)


def with_salt_and_pepper(picture: Array, seed: int = 0, share: float = 0.05) -> Array:
    draws = np.random.default_rng(seed + 100).random(picture.shape)
    return np.where(draws < share, 255 * (draws < share / 2), picture).astype(np.float32)


def with_stripes(picture: Array, seed: int = 0, sigma: float = 8) -> Array:
    offsets = np.random.default_rng(seed + 100).normal(0, sigma, picture.shape[-1])
    return np.asarray(picture + offsets, np.float32)


def compressed(picture: Array, quality: int) -> Array:
    file = io.BytesIO()
    Image.fromarray(np.clip(np.rint(picture), 0, 255).astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))
