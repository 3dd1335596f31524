import numpy as np
import pytest

from pellucid.core.filters.resample import enlarge, shrink, tent_taps
from pellucid.core.noise import Noise


@pytest.mark.parametrize("factors", [(2, 2), (4, 1), (1, 4), (4, 4)])
def test_a_plane_survives_the_round_trip_away_from_the_borders(factors):
    y, x = np.mgrid[:64, :70].astype(np.float32)
    plane = 2 * y - 3 * x
    again = enlarge(shrink(plane, factors), factors, plane.shape)
    np.testing.assert_allclose(again[12:-12, 12:-12], plane[12:-12, 12:-12], atol=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (3, 17), (5, 6, 7)])
def test_a_constant_survives_it_everywhere(shape):
    factors = [4] * len(shape)
    np.testing.assert_allclose(enlarge(shrink(np.ones(shape, "f4"), factors), factors, shape), 1, rtol=1e-6)


def test_the_noise_model_predicts_what_shrinking_leaves():
    coarse = shrink(np.random.default_rng(0).standard_normal((2000, 2000), np.float32), (4, 4))
    noise = Noise.white(1, 2).decimated(0, tent_taps(4), 4).decimated(1, tent_taps(4), 4)
    assert noise.variance == pytest.approx(coarse.var(), rel=0.02)
    assert noise.autocovariance[1, 2] == pytest.approx(np.mean(coarse[:, 1:] * coarse[:, :-1]), rel=0.04)
