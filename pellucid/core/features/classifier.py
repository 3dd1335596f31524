"""A Gaussian maximum-likelihood classifier over maps of features."""

import numpy as np
from numpy.typing import NDArray

from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Floats

# Neighbouring features are alike, so a painted area holds far fewer independent samples than positions.
# Each class's covariance therefore takes this share from the one that is pooled over the classes,
_POOLED_SHARE = 0.3
# and gains this share of each feature's variance over the whole map.
_RIDGE_SHARE = 0.03
_MOST_EXAMPLES = 20_000
_RUN = 1 << 13


def posteriors(features: Floats, labels: NDArray[np.uint8], numbers: list[int], weights: Floats) -> Floats:
    """Each class's probability, shaped (classes, *positions), with equal priors.

    `features` is shaped (features, *positions). The examples of a class are where `labels` has its number.
    """
    flat = features.reshape(len(features), -1)
    means, covariances = zip(*(_moments(flat, labels == number, weights) for number in numbers), strict=True)
    shared = _POOLED_SHARE * np.mean(covariances, axis=0)
    shared += np.diag([_RIDGE_SHARE * float(feature.var(dtype=np.float64)) + 1e-6 for feature in flat])
    factors = [np.linalg.cholesky((1 - _POOLED_SHARE) * own + shared) for own in covariances]
    whitening = [np.linalg.inv(factor).astype(np.float32) for factor in factors]
    found = np.empty((len(numbers), flat.shape[1]), np.float32)

    def work(run: slice) -> None:
        scores = found[:, run]
        for score, mean, factor, matrix in zip(scores, means, factors, whitening, strict=True):
            whitened = np.einsum("ij,jn->in", matrix, flat[:, run] - mean[:, None].astype(np.float32))
            score[:] = -0.5 * np.square(whitened).sum(axis=0) - np.log(factor.diagonal()).sum()
        np.exp(np.maximum(scores - scores.max(axis=0), -30), out=scores)
        scores /= scores.sum(axis=0)

    map_runs(work, flat.shape[1], _RUN)
    return found.reshape(len(numbers), *labels.shape)


def _moments(
    flat: Floats, chosen: NDArray[np.bool_], weights: Floats
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    places = np.flatnonzero(chosen)
    places = places[:: len(places) // _MOST_EXAMPLES + 1]
    examples, shares = flat[:, places].astype(np.float64), weights.reshape(-1)[places] + np.float64(1e-30)
    shares /= shares.sum()
    mean = np.einsum("in,n->i", examples, shares)
    examples -= mean[:, None]
    return mean, np.einsum("in,jn->ij", examples * shares, examples)
