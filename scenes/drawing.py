"""What scenes are drawn with. Values run from 0 to 1 unless a function says otherwise."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import ndimage, spatial

from scenes.measures import Array

SIDE = 224
SHAPE = (SIDE, SIDE)
#: A pen's canvas is this many times as fine as the picture, which smooths its edges.
PEN_SCALE = 4


def centred(shape: Sequence[int] = SHAPE) -> Array:
    """Each axis's coordinate in samples, with 0 in the middle."""
    return np.array(np.meshgrid(*(np.arange(side) - (side - 1) / 2 for side in shape), indexing="ij"))


def turned(angle: float, shape: Sequence[int] = SHAPE) -> tuple[Array, Array]:
    """Coordinates down and across, turned about the middle."""
    y, x = centred(shape)
    return y * np.cos(angle) - x * np.sin(angle), y * np.sin(angle) + x * np.cos(angle)


def field(random: Generator, width: float | Sequence[float], shape: Sequence[int] = SHAPE) -> Array:
    """A smooth random field of mean 0 and standard deviation 1."""
    values = ndimage.gaussian_filter(random.standard_normal(shape), width, mode="wrap")
    return np.asarray((values - values.mean()) / values.std())


def stretched(values: Array, low: float = 0, high: float = 1) -> Array:
    return np.asarray(low + (high - low) * (values - values.min()) / np.ptp(values))


def soft(values: Array, width: float = 0.6) -> Array:
    """Blurred in its first two axes, as by a lens."""
    return np.asarray(ndimage.gaussian_filter(values.astype(float), width, axes=(0, 1)))


def bell(distance: Array, width: float) -> Array:
    """A Gaussian profile of height 1."""
    return np.asarray(np.exp(-0.5 * np.square(distance / width)))


def parcels(random: Generator, count: int, shape: Sequence[int] = SHAPE) -> Array:
    """The number of the nearest of some random points."""
    tree = spatial.KDTree(random.uniform(0, shape, (count, len(shape))))
    return np.asarray(tree.query(np.moveaxis(np.indices(shape), 0, -1))[1])


def spaced(random: Generator, pitch: int, jitter: float, shape: Sequence[int] = SHAPE) -> Array:
    """Points near the nodes of a grid, one to a row."""
    nodes = np.indices([side // pitch for side in shape]).reshape(len(shape), -1).T
    return np.asarray(pitch * (nodes + 0.5) + random.uniform(-jitter, jitter, nodes.shape))


def spots(centres: Array, heights: Array, width: float, shape: Sequence[int] = SHAPE) -> Array:
    """Gaussian spots of these heights."""
    light = heights
    profiles = [
        bell(np.arange(side) - along[:, None], width) for side, along in zip(shape, centres.T, strict=True)
    ]
    for profile in profiles[:-1]:
        light = np.einsum("n...,ni->n...i", light, profile)
    return np.tensordot(light, profiles[-1], (0, 0))


def strands(random: Generator, shape: Sequence[int] = SHAPE) -> Array:
    """Thin winding lines."""
    height = field(random, 7, shape)
    slope = np.linalg.norm(np.gradient(height), axis=0)
    return bell(height / np.maximum(slope, 0.03), 1)


def penned(draw: Callable[[ImageDraw.ImageDraw], None], shape: Sequence[int] = SHAPE) -> Array:
    """In colour, what is drawn on a white canvas of `PEN_SCALE` times the size."""
    canvas = Image.new("RGB", (PEN_SCALE * shape[1], PEN_SCALE * shape[0]), "white")
    draw(ImageDraw.Draw(canvas))
    return np.asarray(np.asarray(canvas.reduce(PEN_SCALE)) / 255)
