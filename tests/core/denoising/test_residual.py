import numpy as np
import pytest

from pellucid.core.denoising.residual import block_energies, error_variance
from pellucid.core.noise import Noise


@pytest.mark.parametrize("shape", [(1, 1), (13, 22), (5, 1, 9), (6, 3, 5, 4)])
def test_block_energies_match_plain_means(shape):
    noisy, values = np.random.default_rng(0).standard_normal((2, *shape), np.float32)
    steps = (np.diff(values, axis=axis, append=values.take([-1], axis)) for axis in range(len(shape)))
    energies, found = (
        np.array([(noisy - values) ** 2, sum(step**2 for step in steps)]),
        block_energies(noisy, values),
    )
    for block in np.ndindex(found.shape[1:]):
        inside = energies[:, *(slice(4 * place, 4 * place + 4) for place in block)]
        np.testing.assert_allclose(found[:, *block], inside.reshape(2, -1).mean(axis=1), rtol=1e-5)


@pytest.mark.parametrize("shape", [(20, 21), (6, 9, 10), (2, 5, 6, 7)])
def test_where_nothing_was_removed_the_error_is_the_noise(shape):
    values, variance = np.random.default_rng(0).standard_normal((2, *shape), np.float32)
    error_variance(values, values, Noise.white(3, len(shape)), None, variance)
    np.testing.assert_allclose(variance, 9, rtol=1e-5)
