import numpy as np

from pellucid.core.runtime.elementary import exp, log


def test_they_agree_with_numpy():
    for value in np.geomspace(1e-30, 1e30, 999, dtype=np.float32):
        np.testing.assert_allclose(log(value), np.log(value), rtol=1e-6, atol=2e-6)
    for value in np.linspace(-40, 40, 999, dtype=np.float32):
        np.testing.assert_allclose(exp(value), np.exp(value), rtol=1e-5)


def test_the_neutral_points_are_exact():
    assert log(np.float32(1)) == 0
    assert exp(np.float32(0)) == 1
