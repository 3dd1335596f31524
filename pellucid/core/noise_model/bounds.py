"""Bounds on the noise from the spectrum of a whole signal, for what patches and the network misread."""

import math

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.cosine import spectra_of
from pellucid.core.filters.sampling import spread_out
from pellucid.core.noise import SIGMA_PER_MEDIAN, Table
from pellucid.core.signal import Floats, Signal

_SURVEYED_WAVES = 1 << 14
# A lower bound lies this many standard errors under the reading.
_ERRORS = 3.0


def most_white_noise(signal: Signal) -> float:
    """A bound on sigma from the spectrum's median. Patch by patch, a fine grating would pass for noise."""
    spectra = [each.coefficients.reshape(-1) for each in spectra_of(signal.values, signal.spacing)]
    picks = spread_out(len(spectra[0]), _SURVEYED_WAVES)
    medians = [float(np.median(np.abs(spectrum[picks]))) for spectrum in spectra]
    known = np.count_nonzero(signal.weights()) / len(spectra[0])  # Bridged gaps hold little noise.
    return math.hypot(*medians) / math.sqrt(len(medians)) * SIGMA_PER_MEDIAN / known


def least_noise_powers(
    seen: Floats, of_signal: Table, variance: float, rings: NDArray[np.intp], count: int, repeats: float
) -> Floats:
    """For each of `count` rings, the power that is `seen` at its frequencies beyond what the signal explains.

    Each reading stands for `repeats` frequencies. Noise is taken not to rise with frequency, so a ring's
    bound holds for those inside it too.
    """
    weights = (of_signal + variance) ** -2
    total, excess, scatter = (
        np.bincount(rings, terms, count)
        for terms in (weights, weights * (seen - of_signal), np.square(weights * seen))
    )
    bounds = (excess - _ERRORS * np.sqrt(scatter * repeats)) / np.where(total > 0, total, 1)
    return np.asarray(np.maximum.accumulate(bounds[::-1])[::-1], np.float32)
