"""Scenes of smooth regions, corners and ridges, from 0 to 255."""

import numpy as np

from scenes.measures import Array


def piecewise_smooth(size: int = 256) -> Array:
    """A disc, a bar and a triangle, each shaded, on a gentle wave."""
    y, x = np.mgrid[:size, :size] / size
    scene = 60 + 25 * np.sin(5 * x + 3 * y)
    scene = np.where(np.hypot(y - 0.33, x - 0.35) < 0.23, 215 - 300 * np.hypot(y - 0.3, x - 0.3) ** 2, scene)
    scene = np.where((abs(y - 0.78) < 0.1) & (abs(x - 0.45) < 0.36), 120 + 110 * x, scene)
    return np.asarray(np.where((x > 0.68) & (y > 0.1) & (y + 2 * x < 1.95), 190 - 90 * y, scene), np.float32)


def wedge(size: int = 192) -> tuple[Array, Array]:
    """A shaded wedge of 60 degrees with its tip in the middle, and the samples within 15 of that tip."""
    y, x = np.mgrid[:size, :size] - size / 2
    inside = abs(np.arctan2(y, x) - 0.2) < np.pi / 6
    return np.where(inside, 180 + 0.2 * x, 70 + 0.2 * y).astype(np.float32), np.hypot(y, x) < 15


def ridges(size: int = 256) -> Array:
    """Wavy rings about nine samples apart, like a fingerprint's."""
    y, x = np.mgrid[:size, :size] - size / 2
    phase = np.hypot(1.15 * x, y) + 4 * np.sin(x / 23) * np.cos(y / 31)
    return np.asarray(128 + 70 * np.tanh(1.5 * np.cos(2 * np.pi * phase / 9)), np.float32)
