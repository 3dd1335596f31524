import numpy as np
import pytest
from scipy import ndimage

from pellucid.core.filters.dilation import dilate


@pytest.mark.parametrize("turn", range(4))
def test_it_is_the_maximum_over_a_box(turn):
    mask, reaches = np.random.default_rng(0).random((5, 1, 2, 19)) > 0.95, np.roll([3, 0, 1, 2], turn)
    np.testing.assert_array_equal(dilate(mask, reaches), ndimage.maximum_filter(mask, 2 * reaches + 1))
