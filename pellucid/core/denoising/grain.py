"""Noise for filled gaps, so that they look like what is round them."""

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.denoising.components import split_components
from pellucid.core.filters.gaussian import smooth
from pellucid.core.filters.psfs import wrapped
from pellucid.core.gaps.filling import interpolate
from pellucid.core.noise import Noise, Table
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal

# Grain is told from the scene as what a blur of this width takes away. Its size is read in a wider window.
_FINE, _WINDOW = 1.0, 5.0
# An edge counts for at most this many times the noise's power, and so does the result.
_MOST_POWER, _MOST_LOCAL = 12, 2.5


@progress.uncounted()
def grain_for(signal: Signal, filled: Floats, is_gap: NDArray[np.bool_], seed: int) -> Floats:
    """It has the spectrum of the whole signal's noise, and the strength of that beside each gap."""
    model = split_components(signal, None, "correlated").model
    random, known = np.random.default_rng(seed), (~is_gap).astype(np.float32)
    made = model.basis.components(filled).copy()
    for component, noise in zip(made, model.noise, strict=True):
        grain = _with_spectrum(
            random.standard_normal(signal.shape, np.float32), noise.in_slice() if signal.ndim > 2 else noise
        )
        if (usual := float(_fine_power(grain).mean())) <= 0:
            component[...] = 0
            continue
        sums = np.array([np.minimum(_fine_power(component), _MOST_POWER * usual) * known, known])
        smooth(sums, _WINDOW, (1, 1))
        local = interpolate((sums[0] / np.maximum(sums[1], 1e-9) * known)[None], known)[0]
        component[...] = grain * np.sqrt((local / usual).clip(0, _MOST_LOCAL)) * is_gap
    return model.basis.channels(made)


def _with_spectrum(white: Floats, noise: Noise) -> Floats:
    """Each plane by itself."""
    table: Table = noise.autocovariance.reshape(noise.autocovariance.shape[-2:])
    lags = wrapped(table, white.shape[-2:], np.float64)
    gain = np.sqrt(scipy.fft.rfft2(lags).real.clip(0), dtype=np.float32)
    return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(white) * gain, lags.shape), np.float32)


def _fine_power(values: Floats) -> Floats:
    smooth(blurred := values.copy(), _FINE, (1, 1))
    return np.asarray(np.square(values - blurred))
