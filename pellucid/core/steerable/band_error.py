"""From the band filter's own account of its error to a calibrated one.

Wiener's theory gives an error e that holds if the pilot's energies are the true ones. But the pilot misses
weak detail, and its leftover noise passes for detail. What was missed shows in the residual: over a
neighbourhood, more was removed than the noise accounts for. All is in units of the noise's variance.
"""

from dataclasses import dataclass

import numpy as np

from pellucid.core.filters.resample import enlarge, shrink
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Floats
from pellucid.core.steerable.gabor import windowed_axes

_SURVEYED_SAMPLES = 20_011
_RUN = 1 << 19


@dataclass(frozen=True)
class ErrorModel:
    """error = factor e^2 / (e + knee) + busy mean(e)^2 + lost max(<residual^2 + kept e> - expected, 0)."""

    factor: float
    knee: float
    busy: float = 0.0
    lost: float = 0.0
    kept: float = 0.0
    expected: float = 0.0


#: By the number of dimensions, from `python -m training.fit`.
FINEST = {
    2: ErrorModel(factor=1.3, knee=0.0016, busy=1.6, lost=0.65, kept=1.75, expected=0.95),
    3: ErrorModel(factor=1.6, knee=0.0135, busy=0.0, lost=0.6, kept=1.4, expected=1.0),
    4: ErrorModel(factor=1.67, knee=0.0375, busy=0.0, lost=0.6, kept=1.5, expected=0.97),
}
COARSER = {
    2: ErrorModel(factor=1.75, knee=0.0016, busy=1.0, lost=0.0, kept=0.0, expected=0.0),
    3: ErrorModel(factor=1.9, knee=0.015, busy=0.0, lost=0.0, kept=0.0, expected=0.0),
    4: ErrorModel(factor=1.85, knee=0.02, busy=0.0, lost=0.0, kept=0.0, expected=0.0),
}


@progress.uncounted()
def calibrate(error: Floats, noise: Noise, *, finest: bool) -> None:
    """Turn the error from `filter_bands` into a variance, in place, without the residual's part."""
    model, flat = (FINEST if finest else COARSER)[windowed_axes(error.shape)], error.reshape(-1)
    floor = model.busy * float(flat[:: 1 + len(flat) // _SURVEYED_SAMPLES].mean(dtype=np.float64)) ** 2
    map_runs(lambda run: _scale(flat[run], model.factor, model.knee, floor, noise.variance), len(flat), _RUN)


@progress.uncounted()
def lost_detail(noisy: Floats, values: Floats, error: Floats, noise: Noise, factors: list[int]) -> Floats:
    """The variance of the detail that went with the noise, on the grid that is `factors` coarser."""
    model, removed = FINEST[windowed_axes(error.shape)], np.empty_like(noisy)
    arrays = [array.reshape(-1) for array in (noisy, values, error, removed)]

    def measure(run: slice) -> None:
        before, after, errors, out = (array[run] for array in arrays)
        _removed_energy(before, after, errors, 1 / noise.variance, model.kept, out)

    map_runs(measure, removed.size, _RUN)
    average = shrink(removed, factors)
    if windowed_axes(noisy.shape) == 2:  # A plane needs a wider neighbourhood to hold as many samples.
        average = enlarge(shrink(average, factors), factors, average.shape)
    return np.asarray(np.maximum(average - model.expected, 0) * (model.lost * noise.variance), np.float32)


@kernel("void(f4[::1], f4, f4, f4, f4)")
def _scale(errors: Floats, factor: float, knee: float, floor: float, variance: float) -> None:
    for index in range(len(errors)):
        error = errors[index]
        # With every band kept, the error is the noise itself and no more.
        errors[index] = variance * min(factor * error * error / (error + knee) + floor, np.float32(1))


@kernel("void(f4[::1], f4[::1], f4[::1], f4, f4, f4[::1])")
def _removed_energy(
    noisy: Floats, values: Floats, errors: Floats, scale: float, kept: float, out: Floats
) -> None:
    for index in range(len(out)):
        residual = noisy[index] - values[index]
        out[index] = residual * residual * scale + min(kept * errors[index], np.float32(1))
