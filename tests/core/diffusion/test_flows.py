import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from pellucid.core.diffusion.flows import Schedule, Steering, along_tensor, perona_malik
from pellucid.core.diffusion.tuning import coherence_diffusivities, edge_diffusivities
from pellucid.core.filters.packing import elements, unpack
from pellucid.core.tensor.eigen import map_eigenvalues

grids = pytest.mark.parametrize(
    ("shape", "spacing"), [((120, 23), (1, 1.5)), ((1, 6), (1, 1)), ((33, 4, 9), (2, 1, 1))]
)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def rough_tensor(shape, seed=0):
    """Eigenvalues of 0 and 1, with directions that are unrelated from sample to sample."""
    tensor = noise((len(elements(len(shape))), *shape), seed)
    map_eigenvalues(tensor, lambda eigenvalues: (eigenvalues > 0).astype(np.float32))
    return tensor


def one_sided(length, step, side):
    """The matrix of forward or backward differences, which are 0 across a border."""
    matrix = np.eye(length, k=side) - np.eye(length)
    matrix[-1 if side > 0 else 0] = 0
    return matrix * side / step


def along(matrix, values, axis):
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


@grids
@pytest.mark.parametrize("exponential", [False, True])
def test_perona_malik_matches_plain_steps(shape, spacing, exponential):
    start, schedule, scales = noise((2, *shape)), Schedule(2.0, spacing, 10), np.array([0.5, 0.3])
    values = start.astype(float)
    for _ in range(10):
        change = 0
        for axis, step in enumerate(spacing, 1):
            forward = one_sided(values.shape[axis], step, 1)
            slopes = along(forward, values, axis)
            energy = np.tensordot(scales**2, slopes**2, 1)
            change -= along(forward.T, slopes * (np.exp(-energy) if exponential else 1 / (1 + energy)), axis)
        values += 0.2 / 2 * change
    np.testing.assert_allclose(perona_malik(start, schedule, scales, exponential), values, atol=2e-4)


@grids
def test_tensor_steps_descend_the_energy_of_one_sided_gradients(shape, spacing):
    start, tensor = noise((1, *shape)), rough_tensor(shape, 1)
    values = start[0].astype(float)
    for _ in range(10):
        change = 0
        for sides in itertools.product((1, -1), repeat=len(shape)):
            matrices = list(map(one_sided, shape, spacing, sides))
            gradient = np.array([along(matrix, values, axis) for axis, matrix in enumerate(matrices)])
            flux = np.einsum("...ij,j...->i...", unpack(tensor), gradient)
            change -= sum(along(matrix.T, flux[axis], axis) for axis, matrix in enumerate(matrices))
        values += 0.2 / 2 * change / 2 ** len(shape)
    np.testing.assert_allclose(along_tensor(start, Schedule(2.0, spacing, 10), tensor)[0], values, atol=2e-5)


def test_a_constant_tensor_spreads_a_point_to_that_covariance():
    point, packed = np.zeros((1, 61, 61), np.float32), np.float32([0.7, 0.4, -0.3])
    point[0, 30, 30] = 1
    spread = along_tensor(point, Schedule(20, (1, 1)), np.multiply.outer(packed, np.ones_like(point[0])))[0]
    places = np.indices(spread.shape) - 30
    np.testing.assert_allclose(
        np.einsum("iyx,jyx,yx->ij", places, places, spread), 20 * unpack(packed), rtol=1e-3
    )


@settings(max_examples=12)
@given(
    time=st.sampled_from([0.39, 7, 1000]),
    shape=st.sampled_from([(12, 13), (5, 6, 7)]),
    seed=st.integers(0, 99),
)
def test_no_tensor_field_makes_the_steps_grow(time, shape, seed):
    start = noise((1, *shape), seed)
    end = along_tensor(start, Schedule(time, (1,) * len(shape)), rough_tensor(shape, seed + 1))
    assert end.std() < start.std()
    assert end.mean() == pytest.approx(start.mean(), abs=1e-5)


@grids
def test_the_structure_tensor_matches_scipy(shape, spacing):
    values, sigmas = noise((1, *shape)), 1 / np.array(spacing)

    def blur(array, sigma):
        return ndimage.gaussian_filter(array, sigma * sigmas, radius=np.ceil(3 * sigma * sigmas).astype(int))

    slopes = [
        ndimage.correlate1d(blur(values[0], 0.7), [-1, 0, 1], axis) / step
        for axis, step in enumerate(spacing)
    ]
    expected = [blur(slopes[i] * slopes[j], 1.3) for i, j in elements(len(shape))]
    found = Steering(0.7, 1.3, np.array([2.0]), edge_diffusivities).structure_tensor(values, spacing)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("eigenvalues", "expected"),
    [((90, 3), (0, 1)), ((50, 50), (0, 0)), ((90, 4, 3), (0, 1, 1)), ((90, 60, 3), (0, 0, 1))],
    ids=["ridge", "no orientation", "sheet", "fibre"],
)
def test_coherence_flows_only_within_the_structure(eigenvalues, expected):
    np.testing.assert_allclose(
        coherence_diffusivities(np.float32(eigenvalues)[:, None])[:, 0], expected, atol=0.002
    )
