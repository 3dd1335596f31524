"""Normalized convolution with the Fourier basis over a whole signal (Westin 1994, section 4.4.3).

With gaps there are more waves than samples. So waves join the fit from the strongest down, each found in
what those before it leave unexplained; the normal equations are solved by iteration along the way.
"""

import numpy as np

from pellucid.core.filters.sampling import spread_out
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats

# The waves that join last have this share of the strongest one's amplitude.
_WEAKEST_SHARE = 2e-3
# And this many times the median's, which noise has in one wave of 500. Fitting noise would make peaks of it.
_OVER_MEDIAN, _SURVEYED_WAVES = 3.0, 1 << 12
# For half the samples missing. Each round restores the known share of what is lacking, so sparser takes more.
_ROUNDS, _MOST_ROUNDS = 40, 200


def completed(values: Floats, certainty: Floats) -> Floats:
    """One channel, with the fitted waves standing in for its samples as far as those are uncertain."""
    from scipy import fft

    weights = certainty / certainty.max()
    density = float(weights.mean(dtype=np.float64))
    fitted = np.full_like(values, np.sum(values * weights, dtype=np.float64) / (density * values.size))
    sizes = np.abs(fft.rfftn(weights * (values - fitted)))
    peak, picks = float(sizes.max()), spread_out(sizes.size, _SURVEYED_WAVES)
    if density == 1 or peak < 1e-12:
        return np.asarray(fitted + weights * (values - fitted))
    rounds = min(round(_ROUNDS * max(0.5 / density, 1)), _MOST_ROUNDS)
    for index, level in enumerate(np.geomspace(peak, _WEAKEST_SHARE * peak, rounds)):
        waves = fft.rfftn(fitted + weights * (values - fitted))
        sizes = np.abs(waves)
        least = np.float32(max(level, _OVER_MEDIAN * float(np.median(sizes.reshape(-1)[picks]))))
        waves *= 1 - np.square(least / np.maximum(sizes, least))
        fitted = fft.irfftn(waves, values.shape)
        progress.advance((index + 1) / rounds)
    return np.asarray(fitted + weights * (values - fitted))
