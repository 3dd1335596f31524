"""The oriented band filter over all scales (the idea of Haglund 1992, chapter 6).

One scale covers two octaves and leaves its low-pass alone. That low-pass is filtered in turn on a coarser
grid, where its noise is known from the same model, and the change is added back.
"""

import numpy as np

from pellucid.core.filters.resample import add_enlarged, shrink, tent_taps
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.core.steerable.band_error import calibrate, lost_detail
from pellucid.core.steerable.band_filter import filter_bands
from pellucid.core.steerable.band_kernels import HOP
from pellucid.core.steerable.gabor import BLOCK

# Working values span about 1, so float32 does not resolve noise below this.
_LEAST_SIGMA = 1e-12
# Coarse noise is slightly underrated on purpose, as the finer scale has removed some of it. The best value
# for photographs, within 0.01 dB.
_COARSE_NOISE = 0.85
# The part of a coarse scale's error variance that survives interpolation.
_COARSE_ERROR = 0.45


def denoise(noisy: Floats, noise: Noise, values: Floats, variance: Floats, *, finest: bool = True) -> None:
    """Write the estimate of one component to `values` and its expected squared error to `variance`.

    The three arrays are contiguous, distinct and of one shape, with 2 to 4 axes.
    """
    if noise.sigma < _LEAST_SIGMA or noisy.size == 1:
        values[...], variance[...] = noisy, noise.variance
    elif noisy.ndim > 2 and len(noisy) == 1:
        denoise(noisy[0], noise.in_slice(), values[0], variance[0], finest=finest)
    else:
        _denoise_scale(noisy, noise, values, variance, finest)


def _denoise_scale(noisy: Floats, noise: Noise, values: Floats, variance: Floats, finest: bool) -> None:
    factors = [HOP if length >= BLOCK else 1 for length in noisy.shape]
    with progress.share(0.8):
        filter_bands(noisy, noise, values, variance)
    if max(factors) == 1:
        calibrate(variance, noise, finest=False)
        variance += np.float32(noise.variance / noisy.size)
        return
    lost = lost_detail(noisy, values, variance, noise, factors) if finest else np.float32(0)
    calibrate(variance, noise, finest=finest)
    change, coarse_variance = _denoise_low_pass(noisy, noise, factors)
    add_enlarged(change, factors, values)
    add_enlarged(coarse_variance * np.float32(_COARSE_ERROR) + lost, factors, variance)


def _denoise_low_pass(noisy: Floats, noise: Noise, factors: list[int]) -> tuple[Floats, Floats]:
    """What denoising changes on the coarser grid, and the error variance that it leaves there."""
    coarse = shrink(noisy, factors)
    for axis, factor in enumerate(factors):
        if factor > 1:
            noise = noise.decimated(axis, tent_taps(factor), factor)
    values, variance = np.empty_like(coarse), np.empty_like(coarse)
    denoise(coarse, noise.scaled(_COARSE_NOISE), values, variance, finest=False)
    return values - coarse, variance
