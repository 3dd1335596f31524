"""Generated measurements with a known truth, and faults to add to any picture."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from scenes.measures import Array


def with_salt_and_pepper(picture: Array, seed: int = 0, share: float = 0.05) -> Array:
    draws = np.random.default_rng(seed + 100).random(picture.shape)
    return np.where(draws < share, 255 * (draws < share / 2), picture).astype(np.float32)


def with_stripes(picture: Array, seed: int = 0, sigma: float = 8) -> Array:
    offsets = np.random.default_rng(seed + 100).normal(0, sigma, picture.shape[-1])
    return np.asarray(picture + offsets, np.float32)


def stars(height: float, seed: int = 0, width: float = 1.3, sky: float = 100) -> tuple[Array, Array, float]:
    """Counts, their expected value, and the sky's. Each star peaks `height` sigmas above it."""
    random, places = np.random.default_rng(seed), np.indices((256, 256))
    centres = 32 * np.indices((8, 8)).reshape(2, -1).T + random.uniform(10, 22, (64, 2))
    light = sum(np.exp(-np.square(places.T - centre).sum(axis=-1).T / (2 * width**2)) for centre in centres)
    truth = sky + height * sky**0.5 * np.asarray(light)
    return random.poisson(truth).astype(np.float32), truth, sky


def class_map(seed: int = 0, classes: int = 6) -> tuple[Array, Array]:
    """Winding regions, and a mask of scattered gaps and holes."""
    random = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(random.standard_normal((classes, 160, 160)), (0, 7, 7))
    holes = ndimage.gaussian_filter(random.standard_normal((160, 160)), 3)
    missing = (random.random(holes.shape) < 0.6) | (holes > np.quantile(holes, 0.85))
    return (10 * fields.argmax(axis=0) + 3).astype(np.uint16), missing


def plane_by_plane(mosaic: Array, restore: Callable[[Array], Array]) -> Array:
    whole = np.empty_like(mosaic)
    for row, column in np.ndindex(2, 2):
        whole[row::2, column::2] = restore(mosaic[row::2, column::2])
    return whole
