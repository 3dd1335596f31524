import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from pellucid.core.filters.taps import Taps, correlate


@settings(max_examples=25)
@given(
    ndim=st.sampled_from([2, 3]), width=st.sampled_from([1, 15, 16, 17, 63, 64, 130]), seed=st.integers(0, 99)
)
def test_it_is_the_valid_correlation(ndim, width, seed):
    random = np.random.default_rng(seed)
    mask = random.standard_normal(random.integers(1, 5, ndim))
    mask.flat[1::3] = 0
    planes = random.standard_normal((2, *[6] * (ndim - 1), width + mask.shape[-1] - 1)).astype(np.float32)
    expected = [signal.correlate(plane.astype(float), mask, "valid", "direct") for plane in planes]
    np.testing.assert_allclose(correlate(planes, [Taps.of(mask)]), expected, atol=1e-5)
