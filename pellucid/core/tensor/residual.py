"""The error of a smoothing filter that has no account of its own, read from what it took and what it left.

Over a neighbourhood, in units of the noise's variance: r is the energy of what was removed, and b, from 0
to 1, how busy the result is. Noise is left where r is under 1 or b is high; detail is lost where r is over 1.
"""

from dataclasses import dataclass

import numpy as np

from pellucid.core import progress
from pellucid.core.noise import Noise
from pellucid.core.resample import add_enlarged, shrink
from pellucid.core.signal import Floats
from pellucid.core.tensor.smoothing import smooth
from pellucid.core.tiling import Tile, map_tiles

_COARSENING = 4
_TILE_SIZES = {2: (64, 2000), 3: (8, 60, 300), 4: (8, 8, 30, 100)}
# In working units: float32 does not resolve noise below this.
_LEAST_VARIANCE = 1e-24


@dataclass(frozen=True)
class ResidualModel:
    """error = left + (1 - left) max(1 - r, 0)^power + lost max(r - 1, 0), with left = floor + busy b."""

    floor: float
    busy: float
    #: The result's squared gradient at which b is 1/2.
    knee: float
    power: float
    lost: float

    def __call__(self, removed: Floats, gradient: Floats) -> Floats:
        left = self.floor + self.busy * gradient / (gradient + self.knee)
        unremoved = np.maximum(1 - removed, 0) ** self.power
        return np.asarray(left + (1 - left) * unremoved + self.lost * np.maximum(removed - 1, 0), np.float32)


# Maximum-likelihood fits by the number of dimensions, over the adaptive filters and diffusions at sigma 8
# to 50: on scikit-image's photographs in 2-D, and on clips and phantoms above that.
_MODELS = {
    2: ResidualModel(0.017, 0.35, 0.23, 4.7, 0.32),
    3: ResidualModel(0.033, 0.43, 1.8, 16, 0.47),
    4: ResidualModel(0.008, 0.11, 0.28, 2.7, 0.53),
}


def error_variance(noisy: Floats, values: Floats, noise: Noise, share: Floats | None, out: Floats) -> None:
    """Write one component's expected squared error. `share` is the part of the noise that each sample had."""
    factors = [_COARSENING if length > 1 else 1 for length in noisy.shape]
    variance = max(noise.variance, _LEAST_VARIANCE)
    with progress.stage(0, 0.7):
        removed, gradient = local_energies(noisy, values, factors, out)
    with progress.stage(0.7, 0.8):
        had = 1.0 if share is None else np.maximum(_average(share, factors), 1e-3)
    coarse = variance * _MODELS[noisy.ndim](removed / had / variance, gradient / variance)
    out[...] = 0
    with progress.stage(0.8, 1):
        add_enlarged(coarse, factors, out)


def local_energies(
    noisy: Floats, values: Floats, factors: list[int], scratch: Floats
) -> tuple[Floats, Floats]:
    """The mean squares of what was removed and of the result's gradient, on a grid `factors` coarser."""

    def removed(tile: Tile) -> None:
        np.square(noisy[tile.core] - values[tile.core], out=scratch[tile.core])

    def gradient(tile: Tile) -> None:
        block = values[tile.outer]
        total = np.zeros(block.shape, np.float32)
        for axis in range(block.ndim):
            steps = np.diff(block, axis=axis)
            total[(*[slice(None)] * axis, slice(-1))] += np.square(steps, out=steps)
        scratch[tile.core] = total[tile.inner]

    with progress.stage(0, 0):
        map_tiles(removed, noisy.shape, _TILE_SIZES[noisy.ndim])
        first = _average(scratch, factors)
        map_tiles(gradient, noisy.shape, _TILE_SIZES[noisy.ndim], 1)
        return first, _average(scratch, factors)


def _average(array: Floats, factors: list[int]) -> Floats:
    coarse = np.array(shrink(array, factors))
    if array.ndim == 2:  # A plane needs a wider neighbourhood to hold as many samples.
        smooth(coarse, 0.7, (1, 1))
    return coarse
