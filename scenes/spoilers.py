"""Kinds of noise with known truth, made without the training's simulation."""

import numpy as np
from scipy import ndimage
from skimage import transform

from scenes.measures import Array

_WATER = 0.02


def enlarged_nearest(picture: Array, seed: int) -> tuple[Array, Array]:
    """A noisy corner of the picture and its truth, with each sample repeated two or three times each way."""
    random = np.random.default_rng(seed)
    truth, factor = picture[:128, :128].astype(np.float32), 2 + seed % 2
    noisy = truth + random.uniform(8, 25) * random.standard_normal(truth.shape, np.float32)
    given, truth = (part.repeat(factor, 0).repeat(factor, 1) for part in (noisy, truth))
    return given, truth


def soft_tissue_ct(seed: int, side: int = 192) -> tuple[Array, Array, Array]:
    """In Hounsfield units: a filtered back-projection of photon counts, that of their means, and the body."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    body = np.hypot(y / random.uniform(0.5, 0.75), x / 0.88) < 1
    units = np.where(body, 40.0, -1000)
    for contrast in (*random.uniform(-90, 70, 7), 900, 700):
        down, across, radius = random.uniform(
            (-0.3, -0.55, 0.05), (0.3, 0.55, 0.12 if contrast > 100 else 0.2)
        )
        units += contrast * body * (np.hypot(y - down, x - across) < radius)
    angles = np.linspace(0, 180, 360, endpoint=False)
    photons = random.uniform(2e4, 1e5)
    means = photons * np.exp(-transform.radon(_WATER * 256 / side * (1 + units / 1000), angles))

    def reconstructed(counts: Array) -> Array:
        paths = -np.log(np.maximum(counts, 1) / photons)
        picture = transform.iradon(paths, angles, filter_name=("ramp", "shepp-logan", "hann")[seed % 3])
        return np.where(np.hypot(y, x) < 0.99, 1000 * (picture / (_WATER * 256 / side) - 1), -2000)

    given = np.rint(reconstructed(random.poisson(means))).astype(np.int16)
    return given, reconstructed(means), ndimage.binary_erosion(body, iterations=4)
