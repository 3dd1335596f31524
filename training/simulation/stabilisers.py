"""Variance-stabilising curves, with parameters as wrong as a blind estimate leaves them."""

import numpy as np

from training.simulation.noises import Pair
from training.simulation.operations import Picture, Random, log_uniform

_LEVELS = 512
# The bias at each knot is a mean of this many samples, so it is good to about 2% of the noise.
_SAMPLES_OF_A_KNOT = 2500


def anscombe(random: Random, given: Picture, truth: Picture) -> Pair:
    """The generalised Anscombe transform, for a variance that is fitted as a line in the level."""
    levels, squares = truth[::3, ::3].ravel(), np.square(given[::3, ::3] - truth[::3, ::3]).ravel()
    level, variance = float(levels.mean()), float(squares.mean()) + 1e-12
    gain = float(np.mean((levels - level) * squares) / (levels.var() + 1e-12))
    gain = max(gain, 0.1 * variance / (abs(level) + 1e-3))
    offset = (3 / 8 * gain + max(variance / gain - level, 0)) * log_uniform(random, 0.4, 2.5)
    return _with_expectation(*(np.sqrt(np.maximum(part + offset, 0)) for part in (given, truth)))


def logarithm(random: Random, given: Picture, truth: Picture) -> Pair:
    offset = (float(np.median(np.abs(truth[::7, ::7]))) + 1e-3) * log_uniform(random, 0.003, 0.2)
    return _with_expectation(*(0.15 * np.log(np.maximum(part, 0) + offset) for part in (given, truth)))


def _with_expectation(given: Picture, truth: Picture) -> Pair:
    """A curve biases noisy data. The bias depends on the level, and the capture itself tabulates it."""
    steps = ((truth - truth.min()) * ((_LEVELS - 1) / (float(np.ptp(truth)) + 1e-9))).astype(np.intp).ravel()
    counts, sums = (np.bincount(steps, weights, _LEVELS) for weights in (None, (given - truth).ravel()))
    knots = np.minimum((np.cumsum(counts) - counts), steps.size - _SAMPLES_OF_A_KNOT) // _SAMPLES_OF_A_KNOT
    sizes, places, biases = (np.bincount(knots, part) for part in (counts, counts * np.arange(_LEVELS), sums))
    used = sizes > 0
    bias = np.interp(np.arange(_LEVELS), places[used] / sizes[used], biases[used] / sizes[used])
    return given, truth + bias.astype(np.float32)[steps].reshape(truth.shape)
