import numpy as np
import pytest

from pellucid.core.filters.gradient import SCHARR, gradient_products
from pellucid.core.filters.packing import unpack


@pytest.mark.parametrize("ndim", [2, 3, 4])
@pytest.mark.parametrize("across", [None, SCHARR])
def test_ramps_give_the_sum_of_their_slopes_outer_products(ndim, across):
    slopes, scales = np.random.default_rng(ndim).uniform(-1, 1, (2, ndim, 2))
    ramps = np.einsum("ac,a...->c...", slopes, np.indices((5,) * ndim)).astype(np.float32)
    found = unpack(gradient_products(ramps, scales, across, mirrored=False))
    expected = (slopes * scales) @ (slopes * scales).T
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), atol=1e-5)
