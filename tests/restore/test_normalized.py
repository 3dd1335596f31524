import numpy as np
import pytest

import pellucid
from pellucid.core.filters.normalized import monomials
from scenes.measures import rms
from scenes.noises import add_noise


def normalized(values, **options):
    return pellucid.enhance(values, "normalized", axes="TZYX"[-values.ndim :], **options)


def polynomial(shape, order):
    places, random = np.indices(shape) / max(shape), np.random.default_rng(order)
    terms = [np.prod(places.T**term, axis=-1).T for term in monomials(len(shape), order)]
    return sum(random.uniform(-50, 50) * term for term in terms)


@pytest.mark.parametrize("shape", [(90, 75), (1, 60), (12, 20, 17), (6, 7, 9, 10)])
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("applicability", ["gaussian", "radial"])
def test_a_polynomial_of_its_order_comes_back_from_irregular_samples(shape, order, applicability):
    truth, random = polynomial(shape, order), np.random.default_rng(0)
    certainty = random.uniform(0.1, 1, shape) * (random.random(shape) < 0.2)
    certainty[..., 15:, 8:50] = 0
    result = normalized(
        np.where(certainty > 0, truth, np.nan), certainty=certainty, order=order, applicability=applicability
    )
    np.testing.assert_allclose(result.image, truth, atol=2e-3)
    assert result.certainty.min() > 0


def test_a_lower_order_does_not_reproduce_it():
    truth = polynomial((40, 40), 2)
    assert rms(normalized(truth, mask=np.indices((40, 40)).max(axis=0) > 20, order=1).image - truth) > 0.5


def test_samples_count_by_their_certainty():
    values, certainty = np.array([[10.0, 0, 40]]), np.array([[1, 0, 0.5]])
    assert normalized(values, certainty=certainty, order=0, radius=6).image[0, 1] == pytest.approx(20)


def test_certainty_falls_into_a_hole_and_nan_does_not_spread():
    values = add_noise(np.zeros((100, 100)), 1)
    values[20:80, 20:80] = np.nan
    result = normalized(values)
    assert np.abs(result.image).max() < 5
    assert result.certainty[50, 10] == pytest.approx(1)
    assert np.all(np.diff(result.certainty[50, [10, 19, 21, 26, 50]]) < 0)


def test_too_few_samples_fall_to_a_lower_order():
    values = np.full((30, 30), np.nan)
    values[7, 9] = 5
    np.testing.assert_allclose(normalized(values, order=2).image, 5)


def test_a_wider_window_smooths_as_a_gaussian_does():
    image = normalized(add_noise(np.zeros((200, 200)), 1), radius=6, order=0).image
    assert rms(image[6:-6, 6:-6]) == pytest.approx(1 / (4 * np.sqrt(np.pi)), rel=0.05)


def test_a_radial_window_too_large_to_compute_is_refused():
    with pytest.raises(pellucid.InvalidParameterError, match="smaller radius"):
        normalized(np.zeros((4, 4, 4, 4)), applicability="radial", radius=100)
