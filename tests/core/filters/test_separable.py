import numpy as np
import pytest
from scipy import ndimage

from pellucid.core.filters.separable import correlate_along


@pytest.mark.parametrize("shape", [(5, 1, 2, 19), (3, 130, 70), (1, 1)])
@pytest.mark.parametrize("taps", [(1, 2, -4), (1, -2, 3, 5, 0, 2, 7)])
def test_it_is_scipy_s_correlation_with_mirrored_borders(shape, taps):
    for axis in range(len(shape)):
        array = np.random.default_rng(axis).random(shape, np.float32)
        expected = ndimage.correlate1d(array.astype(float), taps, axis, mode="reflect")
        correlate_along(array, axis, taps)
        np.testing.assert_allclose(array, expected, atol=1e-5)
