"""Normalized convolution with the Fourier basis over a whole signal (Westin 1994, section 4.4.3).

With gaps there are more waves than samples. So waves join the fit from the strongest down, each found in
what those before it leave unexplained; the normal equations are solved by iteration along the way.
"""

import numpy as np
from numpy.typing import NDArray

from pellucid.core import progress
from pellucid.core.signal import Floats

# The waves that join last have this share of the strongest one's amplitude.
_WEAKEST_SHARE = 2e-3
# For half the samples missing. Each round restores the known share of what is lacking, so sparser takes more.
_ROUNDS, _MOST_ROUNDS = 40, 200


def completed(values: Floats, certainty: Floats) -> Floats:
    """One channel, with the fitted waves standing in for its samples as far as those are uncertain."""
    from scipy import fft

    weights = certainty / certainty.max()
    density = float(weights.mean(dtype=np.float64))
    fitted = np.full_like(values, np.sum(values * weights, dtype=np.float64) / (density * values.size))
    peak = float(np.abs(fft.rfftn(weights * (values - fitted))).max())
    if density == 1 or peak < 1e-12:
        return np.asarray(fitted + weights * (values - fitted))
    rounds = min(round(_ROUNDS * max(0.5 / density, 1)), _MOST_ROUNDS)
    for index, least in enumerate(np.geomspace(peak, _WEAKEST_SHARE * peak, rounds)):
        waves = fft.rfftn(fitted + weights * (values - fitted))
        waves *= 1 - np.square(np.float32(least) / np.maximum(np.abs(waves), np.float32(least)))
        fitted = fft.irfftn(waves, values.shape)
        progress.advance((index + 1) / rounds)
    return np.asarray(fitted + weights * (values - fitted))


def between_bins(waves: NDArray[np.complex64], place: NDArray[np.int64]) -> NDArray[np.float64]:
    """How far along each axis, in bins, the sinusoid that peaks at `place` of an unwindowed transform lies."""
    offsets = np.zeros(waves.ndim)
    for axis, length in enumerate(waves.shape):
        step = np.eye(waves.ndim, dtype=np.int64)[axis]
        below, middle, above = (complex(waves[tuple((place + k * step) % waves.shape)]) for k in (-1, 0, 1))
        if length > 2 and abs(curvature := 2 * middle - below - above) > 0:
            offsets[axis] = np.clip(((below - above) / curvature).real, -0.5, 0.5)
    return offsets
