"""The noise of many bands. They show the same few things, so what the others cannot predict of one is noise.

This is the multiple regression of Bioucas-Dias and Nascimento (2008), which no texture misleads.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pellucid.core.colour import decorrelate
from pellucid.core.filters.sampling import sample_patches
from pellucid.core.noise import Noise
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.signal import Signal

_FEWEST_BANDS, _SAMPLES_FOR_A_BAND, _MOST_SAMPLES = 8, 20, 1 << 14
# What is left is white noise if neighbours are correlated by less than this, in the typical band.
_MOST_CORRELATION = 0.1


def across_bands(signal: Signal, model: NoiseModel) -> NoiseModel:
    """With each band's level from the others, if there are enough of them and that leaves white noise."""
    if (count := signal.channels) < _FEWEST_BANDS:
        return model
    pairs = sample_patches(signal.shape, signal.certainty, (1, 2), _MOST_SAMPLES)
    if len(pairs.corners) < _SAMPLES_FOR_A_BAND * count or len(pairs.offsets) < 2:
        return model
    read = partial(model.stabiliser.forward_at, signal)
    own, beside = (read(pairs.corners + step) * np.sqrt(pairs.certainty, dtype=float) for step in (0, 1))
    own, beside = (part - own.mean(axis=1, keepdims=True) for part in (own, beside))
    covariance = np.einsum("in,jn->ij", own, own) / (own.shape[1] - count)
    precision = np.linalg.inv(covariance + np.eye(count) * (1e-14 * covariance.trace() + 1e-30))
    variances = 1 / precision.diagonal()
    left, next_left = (np.einsum("ij,jn->in", precision, part) for part in (own, beside))
    correlations = np.einsum("in,in->i", left, next_left) / (np.einsum("in,in->i", left, left) + 1e-60)
    if np.median(np.abs(correlations)) > _MOST_CORRELATION:
        return model
    basis = decorrelate(signal, np.sqrt(variances), read)
    noise = [Noise.white(part**0.5, signal.ndim) for part in np.square(basis.forward) @ variances]
    return replace(model.with_noise(noise), basis=basis, belief=1.0, doubt=(), least_errors=())
