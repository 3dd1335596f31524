"""Everyday pictures without noise, from 0 to 255."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

from scenes.measures import Array


def camera(size: int = 256) -> Array:
    """The middle of scikit-image's cameraman."""
    start = (512 - size) // 2
    return np.asarray(data.camera()[start : start + size, start : start + size], np.float32)


def astronaut(size: int = 256) -> Array:
    return np.asarray(data.astronaut()[:size, 100 : 100 + size], np.float32)


def blobs(shape: Sequence[int], seed: int = 0, width: float = 3.0) -> Array:
    """Smooth regions of 60 and 190 with sharp borders, in any number of dimensions."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return np.asarray(ndimage.gaussian_filter(60 + 130.0 * (field > 0), 0.6), np.float32)


def drawing() -> Array:
    """Shapes, lines and text, with smoothed edges."""
    canvas = Image.new("RGB", (1024, 1024), "white")
    pen = ImageDraw.Draw(canvas)
    pen.ellipse((100, 100, 600, 500), "tomato", "black", 6)
    pen.polygon([(500, 300), (950, 450), (650, 900)], "steelblue")
    for step in range(12):
        pen.line((40, 560 + 20 * step, 480, 600 + 35 * step), "darkgreen", 2 + step)
    pen.text((560, 80), "Pellucid", "black", font_size=110)
    return np.asarray(canvas.resize((512, 512), Image.Resampling.LANCZOS))
