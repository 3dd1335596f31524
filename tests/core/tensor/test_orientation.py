import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from pellucid.core.filters.cosine import Grid, Spectrum
from pellucid.core.filters.gaussian import smooth
from pellucid.core.filters.packing import elements, unpack
from pellucid.core.noise import Noise
from pellucid.core.tensor.basis import MIRROR_PAIRS, directions, dual_basis
from pellucid.core.tensor.eigen import eigensystem, map_eigenvalues
from pellucid.core.tensor.missing import normalized_responses
from pellucid.core.tensor.orientation import (
    continued_tensor,
    noise_tensor,
    normalized_tensor,
    orientation_tensor,
    relax,
)
from pellucid.core.tensor.quadrature import Lognormal, pair_responses

every_order = pytest.mark.parametrize("ndim", [2, 3, 4])
RADIAL = Lognormal()


def quadrature_responses(values, spacing, radial):
    """The complex response to each filter, in the order of `basis.directions`."""
    band = Spectrum.of(values, spacing).times(radial.over_squared_radius)
    for pair in MIRROR_PAIRS[values.ndim]:
        real, imaginary = pair_responses(band, pair)
        yield from (real.side(sign) + 1j * imaginary.side(sign) for sign in pair.signs)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def wave(shape, normal, frequency=RADIAL.centre, spacing=None):
    steps = np.multiply(normal, spacing or 1)
    return np.cos(frequency * np.tensordot(steps, np.indices(shape), 1) + 0.3).astype(np.float32)


def unit_vector(ndim, seed):
    vector = noise(ndim, seed).astype(float)
    return vector / np.linalg.norm(vector)


def degrees_off(tensor, normal):
    cosines = np.abs(np.tensordot(normal, eigensystem(tensor)[1][0], 1))
    return np.degrees(np.arccos(np.minimum(cosines, 1)))


def plain_responses(values, spacing):
    """Equation 5.3 as written, on the Fourier transform of the mirrored array."""
    spectrum = np.fft.fftn(np.pad(values, [(0, length) for length in values.shape], "symmetric"))
    sampled = np.array(np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in spectrum.shape), indexing="ij"))
    ramps = np.minimum(5 * (1 - np.abs(sampled) / np.pi), 1)
    frequencies = (sampled.T / spacing).T
    radius = np.maximum(np.linalg.norm(frequencies, axis=0), 1e-9)
    radial = np.exp(-4 * np.log(radius / RADIAL.centre) ** 2 / (RADIAL.bandwidth**2 * np.log(2)))
    radial *= np.prod(ramps**2 * (3 - 2 * ramps), axis=0)
    for direction in directions(values.ndim):
        cosine = np.maximum(np.tensordot(direction, frequencies, 1) / radius, 0)
        yield np.fft.ifftn(2 * spectrum * radial * cosine**2)[tuple(map(slice, values.shape))]


def test_the_bandwidth_lies_between_the_half_values():
    gains = Lognormal(0.5, 3)(np.float32([0.5 / 8**0.5, 0.5, 0.5 * 8**0.5]))
    np.testing.assert_allclose(gains, [0.5, 1, 0.5], rtol=1e-5)


@pytest.mark.parametrize(("ndim", "count", "factor"), [(2, 3, 4 / 3), (3, 6, 5 / 4), (4, 12, 1)])
def test_the_dual_basis_is_the_papers(ndim, count, factor):
    vectors = directions(ndim)
    assert len(vectors) == count
    expected = factor * (vectors[:, :, None] * vectors[:, None] - np.eye(ndim) / (ndim + 2))
    np.testing.assert_allclose(unpack(dual_basis(ndim).T), expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(23, 30), (1, 9), (7, 2, 12), (5, 6, 3, 7)])
def test_responses_match_plain_fourier_filters(shape):
    values, spacing = noise(shape), (2.0, 1.0, 1.3, 1.0)[: len(shape)]
    fast = quadrature_responses(values, spacing, RADIAL)
    for response, expected in zip(fast, plain_responses(values, spacing), strict=True):
        np.testing.assert_allclose(response, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "spacing"), [((48, 48), (1.7, 1)), ((32,) * 3, (1, 1, 1)), ((22,) * 4, (1,) * 4)]
)
@settings(max_examples=3)
@given(seed=st.integers(0, 999))
def test_a_wave_gives_the_outer_product_of_its_normal(shape, spacing, seed):
    normal = unit_vector(len(shape), seed)
    tensor = unpack(orientation_tensor(3 * wave(shape, normal, spacing=spacing)[None], spacing, RADIAL))
    middle = tensor[tuple(slice(length // 2 - 2, length // 2 + 2) for length in shape)]
    assert np.abs(middle - 3 * np.outer(normal, normal)).max() < 0.04


@pytest.mark.parametrize(("shape", "spacing"), [((200, 200), (1, 1)), ((40, 50, 50), (2, 1, 1))])
def test_the_noise_tensor_is_the_mean_tensor_of_noise(shape, spacing):
    taps = np.array([0.25, 0.5, 0.25])
    values = ndimage.convolve1d(noise(shape), taps, axis=-1)
    grid, model = Grid.survey(shape, spacing), Noise.white(1, len(shape)).decimated(len(shape) - 1, taps, 1)
    measured = (
        orientation_tensor(values[None], spacing, RADIAL).reshape(len(elements(len(shape))), -1).mean(1)
    )
    expected = noise_tensor(grid, grid.noise_power(model), RADIAL)
    np.testing.assert_allclose(measured, expected, atol=0.05 * expected.max())


@pytest.mark.parametrize("shape", [(40, 41), (20, 21, 22)])
def test_a_uniform_certainty_changes_no_response(shape):
    values, spacing = noise(shape) + 5, (1,) * len(shape)
    fitted = normalized_responses(values, np.full(shape, 0.4, np.float32), spacing, RADIAL)
    for (response, certainty), plain in zip(
        fitted, quadrature_responses(values, spacing, RADIAL), strict=True
    ):
        assert np.abs(response - plain).mean() < 0.06 * np.abs(plain).mean()
        np.testing.assert_allclose(certainty, 0.4, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_orientation_survives_the_loss_of_half_the_samples(seed):
    normal, known = unit_vector(2, seed), noise((64, 64), seed) > 0
    values = np.where(known, 10 + wave((64, 64), normal), np.float32(np.nan))
    tensor, certainty = normalized_tensor(values[None], known.astype(np.float32), (1, 1), RADIAL)
    relax(tensor, 3, (1, 1), certainty)
    assert degrees_off(tensor, normal)[8:-8, 8:-8].mean() < 5


def test_the_border_of_a_void_is_no_edge():
    certainty = np.ones((60, 60), np.float32)
    certainty[:, 30:] = 0
    tensor, trust = normalized_tensor(certainty[None], certainty, (1, 1), RADIAL)
    assert np.abs(tensor * trust).max() < 1e-4
    assert trust[:, :15].min() > 0.99
    assert trust[:, 45:].max() < 1e-3


@settings(max_examples=20)
@given(
    shape=st.lists(st.sampled_from([1, 2, 5, 37, 90]), min_size=3, max_size=3), sigma=st.sampled_from([1, 2])
)
def test_smoothing_matches_scipy(shape, sigma):
    values = noise(shape)
    expected = ndimage.gaussian_filter(
        values, (0, sigma / 2, sigma), radius=(0, -(-3 * sigma // 2), 3 * sigma)
    )
    smooth(values, sigma, (2, 1))
    np.testing.assert_allclose(values, expected, atol=1e-5)


def test_smoothing_in_strips_matches_scipy():
    values = noise((700, 801))
    expected = ndimage.gaussian_filter(values, 2, truncate=3)
    smooth(values, 2, (1, 1))
    np.testing.assert_allclose(values, expected, atol=1e-5)


@every_order
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_eigensystems_match_lapack(ndim, scale):
    tensor = noise((len(elements(ndim)), 6000))
    tensor[:, :2000] = tensor[:, :2000].round()  # Repeated eigenvalues, and zeros.
    tensor[:ndim, 2000:3000] += 1000
    full = unpack(tensor).astype(float)
    values, vectors = eigensystem(tensor * np.float32(scale))
    tolerance = 2e-5 * np.abs(full).max(axis=(1, 2)) + 1e-9
    assert np.all(np.abs(values / scale - np.linalg.eigvalsh(full).T[::-1]) <= tolerance)
    rebuilt = np.einsum("kn,kin,kjn->ijn", values / scale, vectors, vectors)
    assert np.all(np.abs(rebuilt - full.T) <= tolerance)
    assert np.abs(np.einsum("kin,lin->nkl", vectors, vectors) - np.eye(ndim)).max() < 1e-5


@every_order
def test_squaring_the_eigenvalues_squares_the_tensor(ndim):
    tensor = noise((len(elements(ndim)), 7, 50))
    full = unpack(tensor)
    map_eigenvalues(tensor, np.square)
    np.testing.assert_allclose(unpack(tensor), full @ full, atol=2e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_continued_wave_keeps_its_orientation_up_to_the_corners(seed):
    normal = unit_vector(2, seed)
    values = 5 + wave((40, 33), normal)[None]
    assert degrees_off(continued_tensor(values, (1, 1), RADIAL), normal).max() < 1
    assert degrees_off(orientation_tensor(values, (1, 1), RADIAL), normal).max() > 5


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 30), (3, 2, 5, 4)])
def test_any_size_can_be_continued(shape):
    for values in (noise(shape), np.ones(shape, np.float32)):
        tensor = continued_tensor(values[None], (1,) * len(shape), RADIAL)
        assert tensor.shape[1:] == shape
        assert np.abs(tensor).max() <= 3 * values.std() + 1e-5
