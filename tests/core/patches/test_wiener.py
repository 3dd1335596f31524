import numpy as np
import pytest

from pellucid.core.noise import Noise
from pellucid.core.patches.layout import Grouping
from pellucid.core.patches.wiener import LEAST_LEVEL, filter_groups

STRIDE, LENGTH = 40, 1700
CORRELATED = Noise(np.outer([0.4, 1, 0.4], [0.1, 0.5, 1, 0.5, 0.1]))


def plain_filter(noisy, pilot, removed, groups, samples, covariance, ridge, inertia):
    totals = np.zeros((3, LENGTH))
    for group in groups:
        places = group[:, None] + samples
        x, y = pilot[places].astype(float), noisy[places].astype(float)
        level = max(1 - np.sqrt(removed[places].mean() / covariance[0, 0]), LEAST_LEVEL)
        signal = (x - x.mean(0)).T @ (x - x.mean(0))
        noise, unit = ridge * len(group) * level**2 * covariance, np.eye(len(signal))
        weights = unit - np.linalg.solve(signal + noise + 1e-6 * np.trace(signal + noise) * unit, noise)
        estimate = (y - y.mean(0)) @ weights + inertia * x.mean(0) + (1 - inertia) * y.mean(0)
        precision = np.broadcast_to(1 / (np.square(weights).sum(0) + 1 / len(group)), x.shape)
        for total, term in zip(totals, (estimate, 1, level), strict=True):
            np.add.at(total, places, precision * term)
    return totals


def both(height, width, members, noise, pilot):
    random = np.random.default_rng(1)
    noisy = (pilot + noise.sigma * random.standard_normal(LENGTH)).astype(np.float32)
    removed = (noise.variance * np.linspace(0, 1, LENGTH) ** 2).astype(np.float32)
    groups = np.array([first + random.choice(400, members, replace=False) for first in (0, 300, 900)])
    rows = STRIDE * np.arange(height)
    covariance = Grouping((1, height, width), members, (1, 1, 1), (1, 8, 16)).covariance(noise)
    totals = np.zeros((3, LENGTH), np.float32)
    filter_groups(noisy, pilot, removed, groups, rows, covariance, 1.2, 0.3, totals.reshape(-1))
    samples = np.add.outer(rows, np.arange(width)).ravel()
    return noisy, totals, plain_filter(noisy, pilot, removed, groups, samples, covariance, 1.2, 0.3)


@pytest.mark.parametrize("noise", [Noise.white(1, 2), CORRELATED], ids=["white", "correlated"])
@pytest.mark.parametrize(
    ("height", "width", "members"), [(5, 6, 32), (6, 8, 48), (9, 3, 32), (8, 8, 16), (2, 2, 8)]
)
def test_the_kernel_agrees_with_plain_algebra(height, width, members, noise):
    pilot = (2 * np.random.default_rng(0).standard_normal(LENGTH)).astype(np.float32)
    _, fast, plain = both(height, width, members, noise, pilot)
    np.testing.assert_allclose(fast, plain, rtol=5e-3, atol=2e-2)


@pytest.mark.parametrize("noise", [Noise.white(1, 2), CORRELATED], ids=["white", "correlated"])
@pytest.mark.parametrize("contrast", [1e2, 1e3, 1e4, 1e6])
def test_a_pilot_of_low_rank_and_any_contrast_is_no_worse_than_the_noise(noise, contrast):
    pilot = (contrast * np.sin(0.3 * np.arange(LENGTH))).astype(np.float32)
    noisy, (sums, weights, _), _ = both(6, 8, 32, noise, pilot)
    reached = weights > 0
    assert np.std(sums[reached] / weights[reached] - pilot[reached]) < 1.05 * np.std(noisy - pilot)


def test_an_autocovariance_that_is_not_positive_definite_is_made_so():
    covariance = Grouping((1, 5, 6), 32, (1, 1, 1), (1, 8, 16)).covariance(Noise(np.ones((3, 3))))
    assert np.linalg.eigvalsh(covariance).min() > 0
