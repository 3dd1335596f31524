import numpy as np
import pytest

from pellucid.core.filters.normalized import (
    fit_polynomial,
    gaussian,
    monomials,
    normalized_average,
    normalized_convolution,
    radial,
)

SHAPES = [(70, 23), (7, 9, 11), (5, 6, 7, 8)]


def sparse(shape, seed=0, kept=0.6):
    random = np.random.default_rng(seed)
    certainty = random.uniform(0.2, 1, shape) * (random.random(shape) < kept)
    return random.standard_normal((2, *shape)).astype(np.float32), certainty.astype(np.float32)


def polynomial_basis(applicability, order):
    offsets = np.broadcast_arrays(*applicability.offsets())
    terms = monomials(len(offsets), order)
    return np.array(
        [np.prod([x**power for x, power in zip(offsets, term, strict=True)], 0) for term in terms]
    )


def neighbourhood(array, applicability, position):
    padded = np.pad(array, [(reach, reach) for reach in applicability.reach])
    return padded[
        tuple(slice(at, at + size) for at, size in zip(position, applicability.shape, strict=True))
    ].ravel()


def least_squares(channel, certainty, applicability, basis, position):
    root = np.sqrt(applicability.weights().ravel() * neighbourhood(certainty, applicability, position))
    design = basis.reshape(len(basis), -1).T * root[:, None]
    return np.linalg.lstsq(design, neighbourhood(channel, applicability, position) * root)[0]


def positions(shape):
    return [(0,) * len(shape), tuple(length - 1 for length in shape), tuple(length // 2 for length in shape)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("separable", [True, False])
def test_polynomial_fits_are_weighted_least_squares(shape, order, separable):
    values, certainty = sparse(shape, kept=0.8)
    window = gaussian([1.3] * len(shape)) if separable else radial(4.5, [1] * len(shape), 1, 2)
    fit = fit_polynomial(values, certainty, window, order)
    for position in positions(shape):
        expected = least_squares(values[1], certainty, window, polynomial_basis(window, order), position)
        np.testing.assert_allclose(fit.coefficients[:, 1, *position], expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("kind", [float, complex])
def test_any_basis_is_fitted(kind):
    values, certainty = sparse((20, 30))
    window = radial(5, (1, 1))
    y, x = window.offsets()
    basis = np.exp(1j * np.array([0.9 * x + 0.2 * y, 0.3 * x - y, 0 * x * y]))
    basis, values = (basis, values + 1j * values[::-1]) if kind is complex else (basis.real, values)
    fit = normalized_convolution(values, certainty, window, basis)
    assert (fit.rank == 3).all()
    for position in positions((20, 30)):
        expected = least_squares(values[0], certainty, window, basis, position)
        np.testing.assert_allclose(fit.coefficients[:, 0, *position], expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("level", [1, 0.3, 1e-20])
def test_output_certainty_is_that_of_an_even_input_and_falls_at_the_border(level):
    certainty = np.full((21, 21), level, np.float32)
    fit = fit_polynomial(sparse((21, 21))[0], certainty, gaussian((1.5, 1.5)), 2)
    assert fit.certainty[10, 10] == pytest.approx(level, rel=1e-5, abs=0)
    assert fit.certainty[0, 0] < fit.certainty[0, 10] < 0.6 * level


def test_a_singular_system_falls_to_a_lower_order_with_lower_certainty():
    y, x = np.mgrid[:15, :15]
    plane = (2 * y - x + 3.0).astype(np.float32)[None]
    fits = [
        fit_polynomial(plane, np.isin(y, rows).astype(np.float32), gaussian((2, 2)), 2)
        for rows in ([6, 7, 8], [6, 8], [7], [])
    ]
    assert [fit.rank[7, 7] for fit in fits] == [6, 3, 1, 0]
    assert np.all(np.diff([fit.certainty[7, 7] for fit in fits]) < 0)
    np.testing.assert_allclose(fits[1].coefficients[:, 0, 7, 7], [10, 2, -1, 0, 0, 0], atol=1e-5)
    np.testing.assert_allclose(fits[2].coefficients[:, 0, 7, 7], [10, 0, 0, 0, 0, 0], atol=1e-5)


def test_a_single_row_keeps_its_order_along_the_row():
    parabola = np.arange(20, dtype=np.float32)[None, None] ** 2
    fit = fit_polynomial(parabola, None, gaussian((1, 1)), 2)
    np.testing.assert_allclose(fit.coefficients[:, 0, 0, 19], [361, 0, 38, 0, 0, 1], atol=1e-3)
    assert (fit.rank == 6).all()


@pytest.mark.parametrize("window", [gaussian((2, 3)), radial(6, (1, 2))])
def test_a_stride_picks_from_the_full_fit(window):
    values, certainty = sparse((150, 301))
    full = fit_polynomial(values, certainty, window, 1)
    strided = fit_polynomial(values, certainty, window, 1, keep=2, stride=(4, 3))
    np.testing.assert_allclose(strided.coefficients, full.coefficients[:2, :, ::4, ::3], atol=1e-6)


def test_an_empty_window_averages_to_zero_with_no_certainty():
    certainty = np.zeros((5, 30), np.float32)
    certainty[:, :3] = 0.5
    mean, support = normalized_average(np.full((1, 5, 30), 7, np.float32), certainty, gaussian((1, 1)))
    np.testing.assert_allclose(mean[0, :, :6], 7, rtol=1e-6)
    assert not mean[0, :, 6:].any()
    assert not support[:, 6:].any()


def test_the_radial_family_follows_its_formula_and_the_spacing():
    weights = radial(8, (2, 1), alpha=3, beta=2).weights()
    assert weights.shape == (7, 15)
    assert weights[3, 7 + 4] == pytest.approx(weights[3 + 2, 7])
    assert weights[3, 7 + 4] / weights[3, 7 + 2] == pytest.approx(0.5 / np.cos(np.pi / 8) ** 2 / 8)
