"""Random draws and picture operations that all simulations use."""

from collections.abc import Mapping
from typing import Any, TypeVar

import cv2
import numpy as np
from numpy.typing import NDArray

Picture = NDArray[Any]
Random = np.random.Generator
T = TypeVar("T")


def chance(random: Random, probability: float) -> bool:
    return bool(random.random() < probability)


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def pick(random: Random, weights: Mapping[T, float]) -> T:
    shares = np.array(list(weights.values()), float)
    return list(weights)[random.choice(len(shares), p=shares / shares.sum())]


def normal(random: Random, shape: tuple[int, ...]) -> Picture:
    return random.standard_normal(shape, np.float32)


def blur(picture: Picture, sigma: float, down: float | None = None) -> Picture:
    """A Gaussian of this sigma, or with another along Y."""
    across, down = max(sigma, 0.01), max(sigma if down is None else down, 0.01)
    return np.asarray(cv2.GaussianBlur(picture, (0, 0), sigmaX=across, sigmaY=down)).reshape(picture.shape)


def resize(picture: Picture, side: int, interpolation: int = cv2.INTER_CUBIC) -> Picture:
    resized = cv2.resize(picture, (side, side), interpolation=interpolation)
    return np.asarray(resized).reshape(side, side, *picture.shape[2:])


def smooth_field(random: Random, side: int, nodes: int, channels: int = 1) -> Picture:
    """A random surface of about unit variance, with this many bumps along a side."""
    return resize(normal(random, (nodes, nodes, channels)), side)


def unit(noise: Picture) -> Picture:
    return noise / (float(noise.std()) + 1e-12)


def grey(picture: Picture) -> Picture:
    if picture.shape[2] == 1:
        return picture
    return np.asarray(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY))[..., None]


def mix(picture: Picture, matrix: NDArray[Any]) -> Picture:
    return np.asarray(cv2.transform(picture, matrix.astype(np.float32)))


def sharpen(picture: Picture, amount: float, sigma: float) -> Picture:
    return np.asarray(picture + amount * (picture - blur(picture, sigma)))


def as_bytes(picture: Picture) -> Picture:
    return np.asarray(np.rint(picture.clip(0, 1) * 255), np.uint8)


def as_floats(picture: Picture) -> Picture:
    return np.asarray(picture, np.float32) / 255


def quantise(picture: Picture) -> Picture:
    return as_floats(as_bytes(picture))
