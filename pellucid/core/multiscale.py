"""The oriented band filter over all scales (the idea of Haglund 1992, chapter 6).

One scale covers two octaves and leaves its low-pass alone. That low-pass is filtered in turn on a coarser
grid, where its noise is known from the same model, and the change is added back.
"""

import numpy as np

from pellucid.core import progress
from pellucid.core.band_filter import filter_bands
from pellucid.core.band_kernels import HOP
from pellucid.core.gabor import BLOCK
from pellucid.core.jit import kernel
from pellucid.core.noise import Noise
from pellucid.core.resample import add_enlarged, shrink, tent_taps
from pellucid.core.signal import Floats
from pellucid.core.tiling import map_runs

# Working values span about 1, so float32 does not resolve noise below this.
_LEAST_SIGMA = 1e-15
# Coarse noise is slightly underrated on purpose, as the finer scale has removed some of it. The best value
# on scikit-image's photographs.
_COARSE_NOISE = 0.85
# The part of a coarse scale's error variance that survives interpolation.
_COARSE_ERROR = 0.5
#: True squared error over Wiener's e is a + b e, at most c, by the number of dimensions. It is above 1
#: because the pilot misses weak detail. Fitted by maximum likelihood; see the documentation on certainty.
ERROR_SCALE = {2: (1.8, 0.0, 1.8), 3: (1.8, 0.0, 1.8), 4: (1.8, 0.0, 1.8)}


def denoise(noisy: Floats, noise: Noise, values: Floats, variance: Floats) -> None:
    """Write the estimate of one component to `values` and its expected squared error to `variance`.

    The three arrays are contiguous, distinct and of one shape, with 2 to 4 axes.
    """
    if noise.sigma < _LEAST_SIGMA or noisy.size == 1:
        values[...], variance[...] = noisy, noise.variance
        return
    with progress.stage(0, 0.85):
        filter_bands(noisy, noise, values, variance)
    with progress.stage(0.85, 0.88):
        _calibrate(variance, noise)
    factors = [HOP if length >= BLOCK else 1 for length in noisy.shape]
    with progress.stage(0.88, 1):
        if max(factors) > 1:
            _correct_low_pass(noisy, noise, factors, values, variance)
        else:
            variance += np.float32(noise.variance / noisy.size)


def _correct_low_pass(
    noisy: Floats, noise: Noise, factors: list[int], values: Floats, variance: Floats
) -> None:
    with progress.stage(0, 0.2):
        coarse = shrink(noisy, factors)
    for axis, factor in enumerate(factors):
        if factor > 1:
            noise = noise.decimated(axis, tent_taps(factor), factor)
    coarse_values, coarse_variance = np.empty_like(coarse), np.empty_like(coarse)
    with progress.stage(0.2, 0.8):
        denoise(coarse, noise.scaled(_COARSE_NOISE), coarse_values, coarse_variance)
    add_enlarged(coarse_values - coarse, factors, values)
    add_enlarged(coarse_variance * np.float32(_COARSE_ERROR), factors, variance)


def _calibrate(error: Floats, noise: Noise) -> None:
    flat = error.reshape(-1)
    base, slope, most = ERROR_SCALE[error.ndim]
    map_runs(lambda run: _scale_error(flat[run], base, slope, most, noise.variance), len(flat), 1 << 20)


@kernel("void(f4[::1], f4, f4, f4, f4)")
def _scale_error(error: Floats, base: float, slope: float, most: float, variance: float) -> None:
    for index in range(len(error)):
        # No estimate is worse than the noisy sample that it started from.
        error[index] = variance * min(error[index] * min(base + slope * error[index], most), np.float32(1))
