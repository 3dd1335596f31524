"""The model's building blocks against closed forms and plain implementations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

from pellucid.core.noise import Noise
from pellucid.core.noise_model.blank import blank_areas
from pellucid.core.noise_model.brightness import find_curve
from pellucid.core.noise_model.clipping import Clipping
from pellucid.core.noise_model.dependence import Profile, find_dependence
from pellucid.core.noise_model.evidence import Evidence
from pellucid.core.noise_model.lookup import NODES, apply_table, extended
from pellucid.core.noise_model.scatter_sampling import NEIGHBOURS, TERMS, sample_scatter
from pellucid.core.noise_model.spectrum import colouring, cross_spectra
from pellucid.core.noise_model.variation import PlaceGrid


@given(side=st.integers(2, 11), seed=st.integers(0, 999))
def test_blank_areas_are_the_union_of_flat_squares(side, seed):
    values = np.random.default_rng(seed).integers(0, 2, (6, 7)).repeat(5, 0).repeat(4, 1).astype(np.float32)
    expected = np.zeros(values.shape, bool)
    for row, column in np.ndindex(30 - side + 1, 28 - side + 1):
        square = np.s_[row : row + side, column : column + side]
        expected[square] |= np.ptp(values[square]) == 0
    np.testing.assert_array_equal(blank_areas(values, side), expected)


def test_a_table_is_interpolated_at_any_magnitude():
    values = np.float32(np.outer([-1, 1], np.geomspace(1e-6, 1e8, 500)))
    result = np.empty_like(values)
    apply_table(np.arcsinh(NODES), values, result)
    np.testing.assert_allclose(result, extended(values.astype(float), NODES, np.arcsinh(NODES)), 1e-4, 1e-6)


def test_the_clipped_mean_is_that_of_clipped_samples():
    levels, noise = np.linspace(-1, 2, 13), np.random.default_rng(0).normal(0, 0.3, (200_000, 1))
    expected = np.clip(levels + noise, 0, 1).mean(axis=0)
    np.testing.assert_allclose(Clipping(0, 1).mean(levels, np.array(0.3)), expected, atol=0.002)


def test_scattered_groups_leave_the_residual_of_a_weighted_cubic():
    random = np.random.default_rng(0)
    certainty = np.float32(random.uniform(0.2, 1, (40, 50)) * (random.random((40, 50)) < 0.3))
    values = random.standard_normal((40, 50), np.float32)
    scatter = sample_scatter(certainty, 20)
    assert len(scatter.members) == 20
    for members, high in zip(scatter.members, scatter.energies(values)[1], strict=True):
        y, x = (index - index[0] for index in np.divmod(members, 50))
        weights = np.sqrt(certainty.flat[members].astype(float))
        design = np.array([weights * y**i * x**j for i in range(4) for j in range(4 - i)]).T
        (residual,) = np.linalg.lstsq(design, weights * values.flat[members])[1]
        assert high == pytest.approx(residual / (NEIGHBOURS - TERMS), rel=1e-3)


def test_ring_densities_are_the_spectrum():
    lags, frequencies = np.arange(-12, 13), np.array([0, 0.05, 0.1, 0.2])
    along = np.exp(-(lags**2) / 8)
    expected = 8 * np.pi * np.exp(-8 * np.pi**2 * frequencies**2)
    np.testing.assert_allclose(Noise(np.outer(along, along)).ring_densities(frequencies), expected, rtol=1e-4)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_a_residual_s_autocovariance_is_found_among_gaps(missing):
    taps, random = np.outer([1, 2, 1], [0, 1, 1]) / 4, np.random.default_rng(0)
    noise = ndimage.convolve(random.standard_normal((60, 64, 64), np.float32), taps[None], mode="wrap")
    known = np.float32(random.random(noise.shape) >= missing)
    found = cross_spectra((noise * known)[None], known, [slice(1)]).noise(np.ones(1))
    middle = len(found.autocovariance) // 2
    near = np.s_[middle - 2 : middle + 3]
    np.testing.assert_allclose(found.autocovariance[near, near], signal.correlate(taps, taps), atol=0.025)


def test_a_mix_of_channels_has_the_noise_that_they_share():
    random = np.random.default_rng(0)
    shared, own = random.standard_normal((2, 40, 64, 64), np.float32)
    spectra = cross_spectra(np.stack([shared + own, shared, shared]), np.ones_like(own), [slice(3)])
    variances = [
        spectra.noise(np.array(mix)).variance for mix in ([1, 0, 0], [1, -1, 0], [0, 1, 1], [0, 1, -1])
    ]
    np.testing.assert_allclose(variances, [2, 1, 4, 0], rtol=0.03, atol=1e-4)


def test_only_white_noise_has_no_colouring():
    assert colouring(Noise.white(3, 2)) == pytest.approx(0, abs=1e-9)
    assert colouring(Noise(np.array([[0.5, 1, 0.5]]))) > 1
    assert colouring(Noise(np.array([[0, 0, 0.4], [0, 1, 0], [0.4, 0, 0]]))) > 0.5


@settings(max_examples=8)
@given(by_brightness=st.booleans(), by_place=st.booleans(), by_slice=st.booleans())
def test_each_cause_is_found_beside_the_others(by_brightness, by_place, by_slice):
    shape, random = (8, 256, 256), np.random.default_rng(0)
    places = random.integers(np.prod(shape), size=16_000)
    planes, _, columns = np.unravel_index(places, shape)
    # Brightness rises with the column too, so the two are confounded.
    levels = np.float32(0.7 * random.random(len(places)) + 0.3 * columns / 256)
    floors = np.array([0, 0, 0, 0, 0, 0, 2, 2.0])
    truth = (
        3
        * (0.1 + levels) ** by_brightness
        * np.exp(by_place * 1.5 * columns / 256 + by_slice * floors[planes])
    )
    variances = np.float32(truth * random.chisquare(16, len(places)) / 16)
    grid = PlaceGrid(shape)
    found = find_dependence([Evidence(places, levels, variances, 0 * levels, 1 + 0 * levels)], grid, floors)
    assert [part is not None for part in (found.brightness, found.places, found.slices)] == [
        by_brightness,
        by_place,
        by_slice,
    ]
    fit = found.variances[0] * (found.brightness[0].at(levels) if by_brightness else 1)
    if variation := grid.variation(found.slices, found.places):
        fit = fit * variation.at(places, shape) ** 2
    assert np.sqrt(np.mean(np.log(fit / truth) ** 2)) < 0.08


@pytest.mark.parametrize(
    ("law", "variances"),
    [
        ("poisson", lambda x: 0.1 + x),
        ("poisson", lambda x: 1.2 - x),
        ("speckle", lambda x: (0.1 + x) ** 2),
        ("irregular", lambda x: 0.1 + x * (1 - x) * 8),
    ],
)
def test_a_curve_is_named_by_its_law(law, variances):
    levels = np.linspace(0, 1, 20)
    curve = find_curve(Profile(levels, variances(levels), *np.full((2, 20), 100.0)))
    assert curve.law == law
    np.testing.assert_allclose(
        curve.at(levels)[2:-2], (variances(levels) / variances(levels).mean())[2:-2], rtol=0.08
    )
