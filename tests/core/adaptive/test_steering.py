import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from pellucid.core.adaptive.control import EigenvalueMaps, add_steered, make_control, transfer
from pellucid.core.adaptive.pyramid import join_bands, plan_levels, split_bands
from pellucid.core.filters.cosine import Grid, Spectrum
from pellucid.core.filters.packing import elements, unpack
from pellucid.core.filters.rings import Rings
from pellucid.core.noise import Noise
from pellucid.core.tensor.basis import directions, dual_basis

every_order = pytest.mark.parametrize("ndim", [2, 3, 4])
MAPS = EigenvalueMaps(norm=1, ratio=0.5, alone=4)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def steered(values, packed, spacing):
    target = np.zeros_like(values)
    add_steered(Spectrum.of(values, spacing), np.multiply.outer(packed, np.ones_like(values)), target)
    return target


@every_order
@given(seed=st.integers(0, 999))
def test_the_fixed_filters_interpolate_any_tensor(ndim, seed):
    """Haglund's propositions 1, 2 and 3."""
    tensor, frequency = unpack(noise(len(elements(ndim)), seed)), noise(ndim, seed + 1)
    weights = np.sum(unpack(dual_basis(ndim).T) * tensor, axis=(1, 2))
    eigenvalues, eigenvectors = np.linalg.eigh(tensor)
    expected = eigenvalues @ (frequency @ eigenvectors) ** 2
    assert weights @ (directions(ndim) @ frequency) ** 2 == pytest.approx(expected, abs=1e-4)


@every_order
def test_steering_equals_the_weighted_sum_of_the_fixed_filters(ndim):
    shape, spacing = (10, 9, 8, 7)[:ndim], (1.5, 1, 1, 2)[:ndim]
    mirrored = np.fft.fftn(np.pad(noise(shape), [(0, length) for length in shape], "symmetric"))
    sampled = np.stack(np.meshgrid(*(2 * np.pi * np.fft.fftfreq(2 * n) for n in shape), indexing="ij"), -1)
    mirrored *= (np.abs(sampled).max(axis=-1) < 0.8 * np.pi) & sampled.any(axis=-1)
    unit = sampled / spacing / (np.linalg.norm(sampled / spacing, axis=-1, keepdims=True) + 1e-30)
    packed, core = noise(len(elements(ndim)), 1), tuple(map(slice, shape))
    weights = np.sum(unpack(dual_basis(ndim).T) * unpack(packed), axis=(1, 2))
    expected = np.fft.ifftn(mirrored * ((unit @ directions(ndim).T) ** 2 @ weights)).real[core]
    band = np.fft.ifftn(mirrored).real[core].astype(np.float32)
    np.testing.assert_allclose(steered(band, packed, spacing), expected, atol=2e-5)


@every_order
def test_an_identity_control_tensor_passes_the_band_unchanged(ndim):
    values = noise((11, 2, 8, 7)[:ndim]) + 3
    identity = np.float32([i == j for i, j in elements(ndim)])
    np.testing.assert_allclose(steered(values, identity, (2, 1, 1, 1)[:ndim]), values, atol=1e-5)


def test_the_transfer_function_is_that_of_the_appendix():
    np.testing.assert_allclose(
        transfer(np.float32([-1, 0, 1, 2, 3, 4, 99]), 2), [0, 0, 1 / 8, 1 / 2, 7 / 8, 1, 1]
    )


@pytest.mark.parametrize(
    ("tensor", "expected"),
    [
        ((2, 2, 0), (0, 0, 0)),  # Noise alone.
        ((7, 7, 5), (0.5, 0.5, 0.5)),  # A diagonal edge.
        ((4, 2, 0), (0.5, 0, 0)),  # A faint edge.
        ((10, 6, 0), (1, 0.5, 0)),
        ((2000, 20, 0), (1, 1, 0)),  # A clear line that crosses a far stronger one.
    ],
)
def test_the_control_tensor_keeps_what_stands_out_from_the_noise(tensor, expected):
    field = np.float32(tensor).reshape(3, 1, 1)
    make_control(field, np.array([2.0, 2.0, 0.0]), MAPS)
    np.testing.assert_allclose(field.ravel(), expected, atol=1e-5)


@settings(max_examples=15)
@given(
    shape=st.lists(st.sampled_from([1, 2, 9, 21]), min_size=1, max_size=3).map(lambda rest: (67, *rest)),
    thickness=st.sampled_from([1, 1.5, 40]),
)
def test_the_pyramid_inverts(shape, thickness):
    values, levels = noise(shape), plan_levels(shape, (thickness,) + (1,) * (len(shape) - 1))
    np.testing.assert_allclose(join_bands(split_bands(values, levels), levels), values, atol=2e-6)


def test_each_bands_noise_is_as_predicted():
    levels, model = plan_levels((512, 512), (1, 1)), Noise.white(1, 2)
    assert [level.shape[0] for level in levels] == [512, 512, 256, 128, 64, 32]
    for level, band in zip(levels, split_bands(noise((512, 512)), levels), strict=False):
        grid = Grid.survey(level.shape, level.spacing)
        assert band.std() == pytest.approx(
            np.mean(grid.noise_power(model) * level.band_gain(grid) ** 2) ** 0.5, rel=0.08
        )
        model = level.reduce_noise(model)


def test_rings_predict_the_error_of_a_blur():
    clean = 6 * ndimage.gaussian_filter(noise((300, 300)), 1.5)
    noisy = clean + noise(clean.shape, 1)
    rings = Rings.measure(Spectrum.of(noisy, (1, 1)), Noise.white(1, 2))
    errors = [np.mean((ndimage.gaussian_filter(noisy, sigma) - clean) ** 2) for sigma in (0.8, 2)]
    np.testing.assert_allclose(rings.blur_errors(np.array([0.8, 2]) ** 2), errors, rtol=0.1)
