"""Where references, patches and candidates lie in the padded copy of a tile."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pellucid.core.noise import Noise
from pellucid.core.patches.matching import BLOCK_ROWS, Indices
from pellucid.core.runtime.simd import HALF, LANES
from pellucid.core.runtime.tiling import Region
from pellucid.core.signal import Floats

Triple = tuple[int, int, int]

# This share of correlated noise is taken to be white, so that its covariance is well conditioned.
_WHITE_SHARE = 0.003


@dataclass(frozen=True)
class Grouping:
    """How groups are formed. Lengths are in samples along slices, rows and columns; a plane has one slice."""

    #: At most half a vector wide.
    patch: Triple
    #: The number of patches in a group.
    members: int
    #: The distance between references.
    step: tuple[float, float, float]
    #: The positions searched, in whole blocks of candidates.
    window: Triple

    @cached_property
    def lags(self) -> Indices:
        """Each candidate's position relative to the reference, in the order that `find_groups` expects."""
        lags = np.moveaxis(np.indices(self.window), 0, -1) - np.array(self.window) // 2
        blocks = lags.reshape(-1, BLOCK_ROWS, self.window[2] // LANES, LANES, 3).swapaxes(1, 2)
        return np.asarray(blocks.reshape(-1, 3))

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether even a reference in a corner has twice as many candidates as it needs."""
        sides = zip(shape, self.patch, self.window, strict=True)
        candidates = math.prod(
            max(min(length - side + 1, (span + 1) // 2), 0) for length, side, span in sides
        )
        return candidates >= 2 * self.members

    def corners(self, shape: tuple[int, ...], turn: int) -> list[Indices]:
        """The references along each axis: a grid that shifts with each turn, and always holds both ends."""
        grids = (
            np.arange(-(turn * (axis + 1) % step), shape[axis] + step, step)
            for axis, step in enumerate(self.step)
        )
        ends = np.subtract(shape, self.patch)
        return [np.unique(grid.clip(0, end).astype(np.int64)) for grid, end in zip(grids, ends, strict=True)]

    def thinned(self, density: float) -> "Grouping":
        """With this share of the references in each slice."""
        slices, rows, columns = self.step
        return replace(self, step=(slices, rows / density**0.5, columns / density**0.5))

    def covariance(self, noise: Noise) -> Floats:
        """The covariance of the noise between the samples of a patch."""
        places = np.argwhere(np.ones(self.patch))
        table = autocovariance_at(noise, places[:, None] - places)
        if noise.autocovariance.size > 1:
            # A measured autocovariance need not be positive definite.
            powers, axes = np.linalg.eigh(table)
            table = np.einsum("ik,k,jk->ij", axes, np.maximum(powers, _WHITE_SHARE * noise.variance), axes)
        return np.ascontiguousarray(table, np.float32)


def autocovariance_at(noise: Noise, lags: Indices) -> Floats:
    """The autocovariance at lags that have slices, rows and columns on their last axis."""
    table = noise.autocovariance.reshape((1, *noise.autocovariance.shape)[-3:])
    reach = np.array(table.shape) // 2
    values = table[tuple(np.moveaxis(lags.clip(-reach, reach) + reach, -1, 0))]
    return np.asarray(values * (np.abs(lags) <= reach).all(axis=-1), np.float32)


class Frame:
    """A tile's core with room for every candidate of its references, whether inside the array or not."""

    def __init__(self, core: Region, shape: tuple[int, ...], grouping: Grouping) -> None:
        starts = [part.start - span // 2 for part, span in zip(core, grouping.window, strict=True)]
        sides = zip(core, grouping.window, grouping.patch, strict=True)
        extent = [part.stop - part.start + span + side - 2 for part, span, side in sides]
        extent[-1] += HALF  # A patch's rows are read and written half a vector at a time.
        self.extent, self.starts = tuple(extent), starts
        self.strides = np.array([extent[1] * extent[2], extent[2], 1])
        #: The part of the array that the frame covers, and where that lies in the frame.
        self.outer = tuple(
            slice(max(start, 0), min(start + length, end))
            for start, length, end in zip(starts, extent, shape, strict=True)
        )
        self.inner = tuple(
            slice(part.start - start, part.stop - start)
            for part, start in zip(self.outer, starts, strict=True)
        )

    def padded(self, covered: Floats, padding: float = 0) -> Floats:
        """A flat copy of the frame, given the part that lies in the array."""
        copy = np.full(self.extent, padding, np.float32)
        copy[self.inner] = covered
        return copy.reshape(-1)

    def offsets(self, slices: Indices, rows: Indices, columns: Indices) -> Indices:
        """The flat offset of every combination."""
        starts = np.add.outer(slices * self.strides[0], rows * self.strides[1])
        return np.ravel(np.add.outer(starts, columns))
