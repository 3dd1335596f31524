"""Random draws and picture operations that all simulations use."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

import cv2
import numpy as np
from numpy.typing import NDArray

Picture = NDArray[Any]
Random = np.random.Generator
T = TypeVar("T")

#: The side of the pictures that are made up front, and only cropped and turned after that.
STOCK = 256

_POOL = 2**22


def chance(random: Random, probability: float) -> bool:
    return bool(random.random() < probability)


def log_uniform(random: Random, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def pick(random: Random, weights: Mapping[T, float]) -> T:
    left = random.random() * sum(weights.values())
    for choice, weight in weights.items():
        left -= weight
        if left < 0:
            return choice
    return next(iter(weights))


@cache
def _normal_pools() -> Picture:
    return np.asarray(np.random.default_rng(0).standard_normal((2, _POOL), np.float32) * 0.5**0.5)


def normal(random: Random, shape: tuple[int, ...]) -> Picture:
    """Large draws are sums of random stretches of two pools: ten times faster, and they do not recur."""
    size = math.prod(shape)
    if not 1000 < size < _POOL // 4:
        return random.standard_normal(shape, np.float32)
    first, second = (pool[random.integers(_POOL - size) :][:size] for pool in _normal_pools())
    return np.asarray(first + second).reshape(shape)


def blur(picture: Picture, sigma: float, down: float | None = None) -> Picture:
    """A Gaussian of this sigma, or with another along Y."""
    across, down = max(sigma, 0.01), max(sigma if down is None else down, 0.01)
    # Three sigmas each way. OpenCV would take four for floats.
    taps = (2 * math.ceil(3 * across) + 1, 2 * math.ceil(3 * down) + 1)
    return np.asarray(cv2.GaussianBlur(picture, taps, sigmaX=across, sigmaY=down)).reshape(picture.shape)


def resize(picture: Picture, side: int, interpolation: int = cv2.INTER_CUBIC) -> Picture:
    resized = cv2.resize(picture, (side, side), interpolation=interpolation)
    return np.asarray(resized).reshape(side, side, *picture.shape[2:])


def smooth_field(random: Random, side: int, nodes: int, channels: int = 1) -> Picture:
    """A random surface of about unit variance, with this many bumps along a side."""
    return resize(normal(random, (nodes, nodes, channels)), side)


def region(random: Random, side: int, share: float) -> Picture:
    """A mask with an irregular outline, true on about this share of the picture."""
    field = smooth_field(random, side, int(random.integers(2, 9)))
    field += log_uniform(random, 0.01, 0.4) * smooth_field(random, side, int(random.integers(12, 60)))
    sample = np.sort(field[::7, ::7], axis=None)
    return np.asarray(field < sample[int(share * (len(sample) - 1))])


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
    return np.asarray(np.divide(picture, 255, dtype=np.float32))


def quantise(picture: Picture) -> Picture:
    return as_floats(as_bytes(picture))
