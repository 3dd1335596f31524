"""The error of a smoothing filter that has no account of its own, read from what it took and what it left.

Over a neighbourhood, in units of the noise's variance: r is the energy of what was removed, and b, from 0
to 1, how busy the result is. Noise is left where r is under 1 or b is high; detail is lost where r is over 1.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.gaussian import smooth
from pellucid.core.filters.resample import add_enlarged, shrink
from pellucid.core.noise import Noise
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.tiling import map_slabs
from pellucid.core.signal import Floats

_BLOCK = 4
# The sigma, in blocks, by the number of dimensions. A plane needs more to hold as many samples.
_NEIGHBOURHOODS = {2: 0.76, 3: 0.42, 4: 0.42}
# In working units: float32 does not resolve noise below this.
_LEAST_VARIANCE = 1e-24
# Keeps energy over variance within float32 beside a wild value.
_MOST_ENERGY_RATIO = 1e18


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


#: By the number of dimensions, from `python -m training.fit`.
MODELS = {
    2: ResidualModel(floor=0.017, busy=0.292, knee=0.23, power=4.7, lost=0.32),
    3: ResidualModel(floor=0.0147, busy=0.43, knee=1.8, power=16.0, lost=0.209),
    4: ResidualModel(floor=0.018, busy=0.165, knee=0.187, power=2.7, lost=0.795),
}


def error_variance(noisy: Floats, values: Floats, noise: Noise, share: Floats | None, out: Floats) -> None:
    """Write one component's expected squared error. `share` is the part of the noise that each sample had."""
    factors, variance = [_BLOCK] * noisy.ndim, max(noise.variance, _LEAST_VARIANCE)
    energies = block_energies(noisy, values)
    smooth(energies, _NEIGHBOURHOODS[noisy.ndim], (1,) * noisy.ndim)
    had = 1.0 if share is None else np.maximum(shrink(share, factors), 1e-3)
    removed, gradient = np.minimum([energies[0] / had, energies[1]], _MOST_ENERGY_RATIO * variance) / variance
    coarse = variance * MODELS[noisy.ndim](removed, gradient)
    out[...] = 0
    add_enlarged(coarse, factors, out)


def block_energies(noisy: Floats, values: Floats) -> Floats:
    """The mean squares of what was removed and of the result's forward gradient, in each block."""
    counts = [np.bincount(np.arange(length) // _BLOCK).astype(np.float32) for length in noisy.shape]
    sums = np.zeros((2, *map(len, counts)), np.float32)
    width, shape = noisy.shape[-1], np.array(noisy.shape[:-1])
    arrays = (noisy.reshape(-1, width), values.reshape(-1, width), sums.reshape(2, -1, sums.shape[-1]))
    map_slabs(lambda run: _add_energies(*arrays, shape, run.start, run.stop), noisy.shape, align=_BLOCK)
    return np.asarray(sums / reduce(np.multiply.outer, counts))


@kernel("void(f4[:, ::1], f4[:, ::1], f4[:, :, ::1], i8[::1], i8, i8)")
def _add_energies(
    noisy: Floats, values: Floats, sums: Floats, shape: NDArray[np.int64], start: int, stop: int
) -> None:
    """Arrays are given as rows, and `shape` is that of the axes which count the rows."""
    width, rows_in_slice = values.shape[1], len(values) // shape[0]
    lines = np.zeros((2, sums.shape[2] * _BLOCK), np.float32)
    removed, gradient = lines[0], lines[1]
    for row in range(start * rows_in_slice, stop * rows_in_slice):
        given, own, right = noisy[row], values[row], values[row, 1:]
        for x in range(width):
            removed[x] = (given[x] - own[x]) ** 2
        gradient[width - 1] = 0
        for x in range(width - 1):
            gradient[x] = (right[x] - own[x]) ** 2
        stride, block_stride, block = 1, 1, 0
        for axis in range(len(shape) - 1, -1, -1):
            place = row // stride % shape[axis]
            ahead = values[row + stride if place + 1 < shape[axis] else row]
            for x in range(width):
                gradient[x] += (ahead[x] - own[x]) ** 2
            block += place // _BLOCK * block_stride
            stride, block_stride = stride * shape[axis], block_stride * -(-shape[axis] // _BLOCK)
        for kind in range(2):
            line, out = lines[kind], sums[kind, block]
            for x in range(len(out)):
                out[x] += line[4 * x] + line[4 * x + 1] + line[4 * x + 2] + line[4 * x + 3]
