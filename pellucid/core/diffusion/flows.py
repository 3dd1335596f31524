"""The kinds of diffusion, on arrays of (channels, *positions) with two or three position axes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.diffusion.kernels import perona_malik_steps, tensor_steps
from pellucid.core.filters.cosine import Spectrum
from pellucid.core.filters.gaussian import smooth
from pellucid.core.filters.gradient import gradient_products
from pellucid.core.filters.packing import elements
from pellucid.core.runtime import progress
from pellucid.core.runtime.tiling import Region, Tile, map_tiles
from pellucid.core.signal import Floats
from pellucid.core.tensor.eigen import map_eigenvalues

# By the number of dimensions: a tile that stays in cache, and the steps taken on it before the next.
_TILE_SIZES = {2: (100, 330), 3: (30, 30, 90)}
_STEPS_PER_VISIT = {2: 8, 3: 2}
# A step's share of the longest stable one, at which the finest pattern would never die down.
_STEP_SHARE = 0.8


@dataclass(frozen=True)
class Schedule:
    """A diffusion time, cut into equal steps that are short enough to be stable."""

    time: float
    spacing: Sequence[float]
    least_steps: int = 1

    @property
    def steps(self) -> int:
        longest = _STEP_SHARE / sum(step**-2 for step in self.spacing)
        return max(self.least_steps, math.ceil(self.time / longest - 1e-9))

    @property
    def rates(self) -> Floats:
        return np.array([self.time / self.steps / 2 / step**2 for step in self.spacing], np.float32)


def linear(values: Floats, time: float, spacing: Sequence[float]) -> Floats:
    """The exact solution for D = I, at the same cost for any time."""
    result = np.empty_like(values)

    def blur(channel: int) -> None:
        with progress.share(0.5):
            spectrum = Spectrum.of(values[channel], spacing)
        result[channel] = spectrum.filtered(
            lambda grid: np.exp(-np.minimum(grid.squared_radius() * np.float32(time / 2), 40))
        )

    progress.steps(range(len(values)), blur)
    return result


def perona_malik(
    values: Floats, schedule: Schedule, scales: NDArray[np.float64], exponential: bool
) -> Floats:
    """Diffusion that slows at steep gradients. `scales` turns each channel's into units of the contrast."""
    weights = np.square(np.outer(np.reciprocal(np.array(schedule.spacing, float)), scales)).astype(np.float32)
    rates = schedule.rates

    def advance(block: Floats, region: Region, steps: int) -> None:
        perona_malik_steps(_flat(block), np.array(block.shape[1:]), rates, weights, exponential, steps)

    return _march(values, schedule.steps, advance)


def along_tensor(values: Floats, schedule: Schedule, tensor: Floats) -> Floats:
    """Diffusion under a packed tensor field whose eigenvalues are from 0 to 1."""
    rates = schedule.rates

    def advance(block: Floats, region: Region, steps: int) -> None:
        field = np.ascontiguousarray(tensor[:, *region])
        tensor_steps(_flat(block), np.array(block.shape[1:]), rates, _flat(field), steps)

    return _march(values, schedule.steps, advance)


@dataclass(frozen=True, eq=False)
class Steering:
    """How the diffusion tensor follows from the structure tensor."""

    #: The sigmas of the Gaussians before the gradient, and after its outer product.
    presmoothing: float
    relaxation: float
    #: Turn each channel's gradient into units of the contrast.
    scales: NDArray[np.float64]
    #: From the structure tensor's eigenvalues, largest first, to the diffusion tensor's.
    diffusivities: Callable[[Floats], Floats]

    def structure_tensor(self, values: Floats, spacing: Sequence[float]) -> Floats:
        blurred = values.copy()
        tensor = np.empty((len(elements(len(spacing))), *values.shape[1:]), np.float32)
        scales = np.outer(np.reciprocal(np.array(spacing, float)), self.scales).astype(np.float32)

        def work(tile: Tile) -> None:
            tensor[:, *tile.core] = gradient_products(blurred[:, *tile.outer], scales)[:, *tile.inner]

        smooth(blurred, self.presmoothing, spacing)
        with progress.share(0.35):
            map_tiles(work, values.shape[1:], _TILE_SIZES[len(spacing)], 1)
        smooth(tensor, self.relaxation, spacing)
        return tensor


def steered(
    values: Floats, time: float, spacing: Sequence[float], steering: Steering, updates: int
) -> Floats:
    """Anisotropic diffusion, with the tensor computed `updates` times."""
    schedule = Schedule(time / updates, spacing)

    def iterate(_: int) -> None:
        nonlocal values
        with progress.share(0.4):
            tensor = steering.structure_tensor(values, spacing)
        with progress.share(0.5):
            map_eigenvalues(tensor, steering.diffusivities)
        values = along_tensor(values, schedule, tensor)

    progress.steps(range(updates), iterate)
    return values


def _flat(block: Floats) -> Floats:
    return block.reshape(len(block), -1)


def _march(values: Floats, steps: int, advance: Callable[[Floats, Region, int], None]) -> Floats:
    """Take the steps tile by tile. A tile's false border reaches one sample further in with each."""
    ndim = values.ndim - 1

    def visit(done: int) -> None:
        nonlocal values
        count, result = min(_STEPS_PER_VISIT[ndim], steps - done), np.empty_like(values)

        def work(tile: Tile) -> None:
            block = values[:, *tile.outer].copy()
            advance(block, tile.outer, count)
            result[:, *tile.core] = block[:, *tile.inner]

        map_tiles(work, values.shape[1:], _TILE_SIZES[ndim], count)
        values = result

    progress.steps(range(0, steps, _STEPS_PER_VISIT[ndim]), visit)
    return values
