"""Generated measurements with a known truth."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from scenes.measures import Array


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


def bands(picture: Array) -> tuple[Array, Array]:
    """Forty bands that mix a picture's colours smoothly, of which seven are noisy; and the truth."""
    mixes = np.exp(-np.square((np.linspace(0, 2, 40)[:, None] - np.arange(3)) / 0.8))
    truth = np.einsum("bc,yxc->byx", mixes / mixes.sum(axis=1, keepdims=True), picture)
    sigmas = np.where(np.isin(np.arange(40), (0, 9, 17, 18, 19, 30, 39)), 30, 1)[:, None, None]
    return truth + sigmas * np.random.default_rng(0).standard_normal(truth.shape), truth
