"""The metric that steers the kriging: the structure tensor of the estimate so far, on a grid half as fine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.gradient import SCHARR, gradient_products
from pellucid.core.filters.resample import add_enlarged, shrink
from pellucid.core.filters.separable import correlate_along
from pellucid.core.gaps.kriging.neighbours import Indices
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.tiling import Region, Tile, tiles
from pellucid.core.signal import Floats

_TILE_SIZES = {2: (128, 256), 3: (16, 64, 128), 4: (12, 16, 32, 64)}
# How far a tile's products reach for samples, and how far the tensor reaches for products.
_HALO = 2
_REACH = 24
# These are the best on photographs with scattered gaps, scratches and holes; the optima are flat.
# The window is a narrow one plus this much of one twice as wide.
_NARROW = (0.3, 0.4, 0.3)
_WIDE = 2.0
# A gradient counts this much where it is only a guess.
_GUESSED = 0.1
# Gradients with less energy than this, in working units, have no direction to speak of.
_FLAT = 1e-5


@dataclass(frozen=True, eq=False)
class Metric:
    #: The mean outer product of the gradient, packed, on the coarse positions.
    tensor: Floats
    shape: tuple[int, ...]

    def metric(self, targets: Indices, spacing: Sequence[float], roundness: float) -> tuple[Floats, Floats]:
        """The metric at these flat indices, as (axes, axes, targets), and the gradient's energy there.

        It is the tensor plus `roundness` times an isotropic one, scaled to a mean eigenvalue of 1.
        """
        ndim = len(self.shape)
        metric, energy = np.empty((ndim, ndim, len(targets)), np.float32), np.empty(len(targets), np.float32)
        entries, squares = self.tensor.reshape(len(self.tensor), -1), np.square(spacing, dtype=np.float32)
        _look_up(entries, np.array(self.shape), targets, squares, roundness, metric, energy)
        return metric, energy


@kernel("void(f4[:, ::1], i8[::1], i8[::1], f4[::1], f4, f4[:, :, ::1], f4[::1])")
def _look_up(
    tensor: Floats,
    shape: Indices,
    targets: Indices,
    squares: Floats,
    roundness: float,
    metric: Floats,
    energy: Floats,
) -> None:
    ndim = len(shape)
    for index in range(len(targets)):
        rest, cell, stride = targets[index], 0, 1
        for axis in range(ndim - 1, -1, -1):
            rest, place = divmod(rest, shape[axis])
            cell, stride = cell + (place >> 1) * stride, stride * ((shape[axis] + 1) >> 1)
        mean = np.float32(0)
        for row in range(ndim):
            mean += tensor[row, cell] / (squares[row] * np.float32(ndim))
        floor = np.float32(_FLAT) + roundness * mean
        entry, energy[index] = ndim, mean
        for row in range(ndim):
            metric[row, row, index] = (tensor[row, cell] + floor * squares[row]) / (mean + floor)
            for column in range(row + 1, ndim):
                metric[row, column, index] = metric[column, row, index] = tensor[entry, cell] / (mean + floor)
                entry += 1


def steer(values: Floats, weights: Floats, wanted: NDArray[np.bool_]) -> Metric:
    """The structure of (channels, *positions), which holds near the `wanted` positions only."""
    shape, ndim = weights.shape, weights.ndim
    factors = [1] + [2] * ndim
    sums = np.zeros((ndim * (ndim + 1) // 2 + 1, *(-(-length // 2) for length in shape)), np.float32)

    def work(tile: Tile) -> None:
        if wanted[tuple(slice(max(part.start - _REACH, 0), part.stop + _REACH) for part in tile.core)].any():
            products = _products(values[:, *tile.outer], weights[tile.outer])
            sums[:, *_halved(tile.core)] = shrink(products, factors)[:, *_halved(tile.inner)]

    parallel_map(work, tiles(shape, _TILE_SIZES[ndim], _HALO, align=2))
    wide, tensor = shrink(sums, factors) * np.float32(_WIDE), sums
    for axis in range(1, ndim + 1):
        correlate_along(tensor, axis, _NARROW)
    add_enlarged(wide, factors, tensor)
    tensor[:-1] /= np.maximum(tensor[-1], np.float32(1e-20))
    return Metric(tensor[:-1], shape)


def _halved(region: Region) -> Region:
    return tuple(slice(part.start // 2, -(-part.stop // 2)) for part in region)


def _products(values: Floats, weights: Floats) -> Floats:
    """The gradient's weighted outer products, summed over the channels, and last the weight itself."""
    weight = _GUESSED + (1 - _GUESSED) * weights
    products = gradient_products(values, across=SCHARR, mirrored=False)
    return np.concatenate([products * (weight / len(values)), [weight]])
