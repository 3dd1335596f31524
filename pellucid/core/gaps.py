"""Denoising a component whose samples are uncertain or missing."""

import numpy as np

from pellucid.core import progress
from pellucid.core.multiscale import denoise
from pellucid.core.noise import Noise
from pellucid.core.resample import enlarge, shrink
from pellucid.core.signal import Floats

# The noise levels, in working units, at which the guess for the gaps is filtered: strong edges cross a
# gap first, and finer detail follows.
_REFINEMENT_SIGMAS = (0.2, 0.12, 0.07, 0.04)
# A coarse sample is trusted fully once this share of those under it are.
_FULL_SUPPORT = 0.5


def denoise_uncertain(
    noisy: Floats, certainty: Floats, noise: Noise, values: Floats, variance: Floats
) -> None:
    """As `denoise`, where a sample of certainty c has 1 / c times the noise variance.

    Each sample is drawn towards the current estimate until its noise is that of the most trusted ones.
    """
    best = float(certainty.max())
    noise = noise.scaled(max(best, 1e-12) ** -0.5)
    trust = np.sqrt(certainty / np.float32(best))
    with progress.stage(0, 0.1):
        values[...], doubt = _interpolate(noisy, trust * trust)
    levels = [Noise.white(sigma, noisy.ndim) for sigma in _REFINEMENT_SIGMAS if sigma > noise.sigma]
    with progress.stage(0.1, 1):
        progress.steps(
            [*levels, noise, noise],
            lambda level: denoise(values + trust * (noisy - values), level, values, variance),
        )
    variance += doubt * (1 - trust)


def _interpolate(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Normalized averaging from coarse to fine, and the variance of the detail that it cannot know."""
    if values.size == 1:
        return values, np.zeros_like(values)
    factors = [2 if length > 1 else 1 for length in values.shape]
    support = shrink(weights, factors)
    means = shrink(weights * values, factors)
    means /= np.maximum(support, np.float32(1e-30))
    support = np.minimum(support / np.float32(min(_FULL_SUPPORT, support.max())), 1)
    guess, doubt = (enlarge(coarse, factors, values.shape) for coarse in _interpolate(means, support))
    detail = values - guess
    doubt += np.float32(
        np.sum(weights * detail * detail, dtype=np.float64) / np.sum(weights, dtype=np.float64)
    )
    return guess + weights * detail, (1 - weights) * doubt
