"""Evening out certainty, for filters that know one level of noise only."""

import numpy as np

from pellucid.core.noise import Noise
from pellucid.core.signal import Floats

_LEAST_CERTAINTY = 1e-12


def kept_share(certainty: Floats, level: float) -> Floats:
    """The part of each sample's noise variance that is no more than a sample of certainty `level` has."""
    return np.asarray(np.minimum(certainty / np.float32(max(level, _LEAST_CERTAINTY)), 1))


def leaning_on(pilot: Floats, noisy: Floats, kept: Floats) -> Floats:
    """Each sample drawn towards the pilot, until this part of its noise's variance is left."""
    return np.asarray(pilot + np.sqrt(kept) * (noisy - pilot))


def noise_at(noise: Noise, level: float) -> Noise:
    """That of a sample with this certainty."""
    return noise.scaled(max(level, _LEAST_CERTAINTY) ** -0.5)
