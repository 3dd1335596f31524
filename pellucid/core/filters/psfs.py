"""Point-spread functions. Each sums to 1 and has odd sides, with its centre in the middle."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.gaussian import sampled_gaussian

Psf = NDArray[np.float64]

_GAUSSIAN_REACH = 4
# Points to a sample's width, where a shape's share of each sample is counted.
_FINENESS = 16


def gaussian(sigmas: Sequence[float], shape: Sequence[int]) -> Psf:
    """A sampled Gaussian with these standard deviations, no wider than data of this shape can show."""
    lines = [
        sampled_gaussian(sigma, min(round(_GAUSSIAN_REACH * sigma), length // 2))
        for sigma, length in zip(sigmas, shape, strict=True)
    ]
    return fitted(reduce(np.multiply.outer, lines), shape)


def disc(radius: float, spacing: Sequence[float]) -> Psf:
    """The share of each sample that a disc covers: the blur of a lens out of focus."""
    down, across = (max(radius / distance, 0.5) for distance in spacing)
    rows, columns = (math.ceil(half - 0.5) for half in (down, across))
    y = (np.arange((2 * rows + 1) * _FINENESS) + 0.5) / _FINENESS - rows - 0.5
    chords = across * np.sqrt(np.maximum(1 - (y / down) ** 2, 0))[:, None]
    edges = np.clip(np.arange(-columns - 0.5, columns + 1), -chords, chords)
    cover = np.diff(edges).reshape(2 * rows + 1, _FINENESS, -1).sum(axis=1)
    return np.asarray(cover / cover.sum())


def motion(length: float, direction: float, spacing: Sequence[float]) -> Psf:
    """The share of a straight path that lies in each sample. `direction` runs from +X towards +Y."""
    count = 2 * math.ceil(length * _FINENESS * 2)
    along = ((np.arange(max(count, 2)) + 0.5) / max(count, 2) - 0.5) * length
    places = np.rint(np.outer(along, np.divide((math.sin(direction), math.cos(direction)), spacing))).astype(
        int
    )
    reach = np.abs(places).max(axis=0)
    cover = np.zeros(2 * reach + 1)
    np.add.at(cover, tuple((places + reach).T), 1 / len(places))
    return cover


def fitted(psf: Psf, shape: Sequence[int]) -> Psf:
    """Any array as a point-spread function for data of this shape, with its centre at index side // 2.

    What reaches further than half the data's length is moved in to that distance.
    """
    psf = psf.reshape((1,) * (len(shape) - psf.ndim) + psf.shape)
    psf = np.pad(psf / np.abs(psf).max(), [(0, 1 - side % 2) for side in psf.shape])
    for axis, length in enumerate(shape):
        if (excess := psf.shape[axis] // 2 - length // 2) > 0:
            starts = [0, *range(excess + 1, psf.shape[axis] - excess)]
            psf = np.add.reduceat(psf, starts, axis)
    return np.asarray(psf / psf.sum())


def halved(psf: NDArray[np.float64]) -> NDArray[np.float64]:
    """On a grid of every second row and column. What falls between two is shared by both."""
    for axis in (-2, -1):
        offsets = (np.arange(psf.shape[axis]) - psf.shape[axis] // 2) / 2
        reach = math.ceil(-offsets[0])
        shares = np.maximum(1 - np.abs(offsets[:, None] - np.arange(-reach, reach + 1)), 0)
        psf = np.moveaxis(np.moveaxis(psf, axis, -1) @ shares, -1, axis)
    return psf


def width(psf: Psf) -> float:
    """Its standard deviation in the plane, along the direction in which that is greatest."""
    plane = psf.reshape(-1, *psf.shape[-2:]).sum(axis=0)
    moments = np.cov(np.indices(plane.shape).reshape(2, -1), aweights=plane.ravel().clip(0), ddof=0)
    return float(np.sqrt(max(np.linalg.eigvalsh(moments)[-1], 0)))


def wrapped(centred: NDArray[Any], shape: Sequence[int], dtype: type[np.floating[Any]]) -> NDArray[Any]:
    """On a periodic grid, with its centre at the origin, as a Fourier transform takes it."""
    places = [
        (np.arange(side) - side // 2) % length for side, length in zip(centred.shape, shape, strict=True)
    ]
    np.add.at(grid := np.zeros(shape, dtype), np.ix_(*places), centred)
    return grid
