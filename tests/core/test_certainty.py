import numpy as np
from scipy.special import erf

from pellucid.core.certainty import TOLERANCE, certainty_from_uncertainty


def test_certainty_is_the_gaussian_chance_of_an_error_within_the_tolerance():
    uncertainty = np.geomspace([1e-4, 3e-4], [10, 30], 200).T.astype(np.float32, order="C")
    pooled = np.sqrt(np.mean(uncertainty**2, axis=0))
    expected = erf(TOLERANCE / (pooled * np.sqrt(2)))
    np.testing.assert_allclose(certainty_from_uncertainty(uncertainty), expected, atol=6e-4)


def test_no_error_is_certain_and_a_boundless_one_is_not():
    assert certainty_from_uncertainty(np.array([[0, 1e30]], np.float32)).tolist() == [1, 0]
