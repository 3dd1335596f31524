"""The model's building blocks against closed forms and plain implementations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

from pellucid.core.noise import Noise
from pellucid.core.noise_model.blank import blank_areas
from pellucid.core.noise_model.clipping import Clipping
from pellucid.core.noise_model.floor import find_floor
from pellucid.core.noise_model.lookup import NODES, apply_table, extended
from pellucid.core.noise_model.processed import has_blocks
from pellucid.core.noise_model.scatter_sampling import NEIGHBOURS, TERMS, sample_scatter
from pellucid.core.noise_model.shapes import coefficient_variances
from tests.noises import compressed
from tests.scenes import add_noise, camera


@given(side=st.integers(2, 11), seed=st.integers(0, 999))
def test_blank_areas_are_the_union_of_flat_squares(side, seed):
    values = np.random.default_rng(seed).integers(0, 2, (6, 7)).repeat(5, 0).repeat(4, 1).astype(np.float32)
    expected = np.zeros(values.shape, bool)
    for row, column in np.ndindex(30 - side + 1, 28 - side + 1):
        square = np.s_[row : row + side, column : column + side]
        expected[square] |= np.ptp(values[square]) == 0
    np.testing.assert_array_equal(blank_areas(values, side), expected)


def test_tones_interpolate_their_table_at_any_magnitude():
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


def test_the_floor_is_unbiased_and_tight_only_for_noise():
    taps, random = np.array([1, 2, 1]) / 4, np.random.default_rng(0)
    patches = ndimage.convolve(random.standard_normal((6000, 10, 10)), np.outer(taps, taps)[None])[
        :, 1:9, 1:9
    ]
    energies = np.float32(fft.dctn(patches, axes=(1, 2), norm="ortho").reshape(-1, 64).T ** 2)
    along = np.correlate(taps, taps, "full")
    floor = find_floor(energies)
    np.testing.assert_allclose(
        floor.variances[1:], coefficient_variances(Noise(np.outer(along, along)))[1:], 0.12
    )
    assert floor.looseness < 0.1
    assert find_floor(energies * np.float32(random.lognormal(0, 1.5, 6000))).looseness > 0.6


def test_ring_densities_are_the_spectrum():
    lags, frequencies = np.arange(-12, 13), np.array([0, 0.05, 0.1, 0.2])
    along = np.exp(-(lags**2) / 8)
    expected = 8 * np.pi * np.exp(-8 * np.pi**2 * frequencies**2)
    np.testing.assert_allclose(Noise(np.outer(along, along)).ring_densities(frequencies), expected, rtol=1e-4)


def test_blocks_are_seen_wherever_the_grid_starts():
    noisy = add_noise(camera(), 4)
    assert not has_blocks(noisy)
    assert has_blocks(np.float32(compressed(noisy, 70)[3:, 5:]))
