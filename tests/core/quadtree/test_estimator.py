import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from pellucid.core.noise import Noise
from pellucid.core.quadtree import build_tree, estimate_tree, generate, log_activity
from pellucid.core.quadtree.directional import filter_along, restored_orientation
from pellucid.core.quadtree.tree import plan_levels
from scenes.measures import rms
from scenes.noises import add_noise
from scenes.pictures import blobs, camera


def tree_of(image, sigma, certainty=None, **options):
    return build_tree(image[None], certainty, [Noise.white(sigma, image.ndim)], [1.0] * image.ndim, **options)


def solved_directly(tree, noisy, noise_variances):
    """The least-squares estimate and its error variance, from the model's covariance and a free mean."""
    places = np.indices((1, *noisy.shape)[-3:]).reshape(3, -1)
    covariance = np.zeros((noisy.size, noisy.size))
    for level in tree[:-1]:
        covariance += level.innovation[0] * (places[:, :, None] == places[:, None]).all(axis=0)
        places = places >> level.halved[:, None]
    known = np.isfinite(noise_variances.ravel())
    system = np.pad(
        covariance[known][:, known] + np.diag(noise_variances.ravel()[known]), (0, 1), constant_values=1
    )
    system[-1, -1] = 0
    sides = np.vstack([covariance[known], np.ones(noisy.size)])
    weights = np.linalg.solve(system, sides)
    return weights[:-1].T @ noisy.ravel()[known], np.diag(covariance) - np.sum(weights * sides, axis=0)


@settings(max_examples=20)
@given(
    shape=st.sampled_from([(16, 16), (13, 10), (1, 9), (4, 4, 4), (3, 7, 5)]),
    uncertain=st.booleans(),
    seed=st.integers(0, 99),
)
def test_the_invariant_estimate_is_the_linear_least_squares_one(shape, uncertain, seed):
    random = np.random.default_rng(seed)
    certainty = (
        random.choice(np.float32([0, 0.2, 0.5, 0.9]), shape) if uncertain else np.ones(shape, np.float32)
    )
    certainty.flat[0] = certainty.max() or 0.9
    noisy = add_noise(generate([1, 1, 0.8, 0.6, 0.5], len(shape), seed)[*map(slice, shape)], 0.4, seed)
    tree = tree_of(noisy, 0.4, certainty if uncertain else None, interstitial=False)
    values, variance = estimate_tree(tree)
    with np.errstate(divide="ignore"):
        expected, expected_variance = solved_directly(tree, noisy, 0.4**2 / certainty.astype(float))
    np.testing.assert_allclose(values.ravel(), expected, atol=1e-4)
    np.testing.assert_allclose(variance.ravel(), expected_variance, rtol=2e-3)


def mean_of_four(level):
    return (level[::2, ::2] + level[1::2, ::2] + level[::2, 1::2] + level[1::2, 1::2]) / 4


def doubled(level):
    return level.repeat(2, 0).repeat(2, 1)


def link_energies(noisy, sigma):
    """The averages, and N from beyond the samples up to the root's children (3.86 to 3.88)."""
    levels = [noisy.astype(float)]
    while len(levels[-1]) > 1:
        levels.append(mean_of_four(levels[-1]))
    return levels, np.array([3 * sigma**2, *-np.diff([np.mean(level**2) for level in levels])])


def test_the_coefficients_are_those_of_the_thesis():
    noisy = add_noise(camera(128), 20)
    energies = link_energies(noisy, 20)[1]
    found = [level.coefficients[0] for level in tree_of(noisy, 20)[:-1]]
    np.testing.assert_allclose(found, energies[:-1] / (4 * energies[1:]), rtol=1e-3)


@pytest.mark.parametrize("variant", [False, True])
def test_the_kernels_agree_with_the_plain_recursion(variant):
    noisy = add_noise(camera(256)[64:128, 64:128], 20)
    levels, energies = link_energies(noisy, 20)
    own, activity = levels[-1], np.zeros((1, 1))
    others, their_activity = np.full((2, 2), own), np.zeros((2, 2))
    for index in reversed(range(len(levels) - 1)):
        data, energy = levels[index], energies[index + 1]
        first, second = doubled(own), doubled(others)[1:-1, 1:-1]
        links = ((data - first) ** 2 + (data - second) ** 2) / 2 / energy
        theta = 0.75 * 20**2 / 4**index / energy if variant else 1
        inherited = (doubled(activity) + doubled(their_activity)[1:-1, 1:-1]) / 2
        activity = theta * inherited + (1 - theta) * np.log(links + 1e-6)
        coefficient = energies[index] / (4 * energy)
        own = data + coefficient ** np.exp(activity) * ((first + second) / 2 - data)
        if index:
            around, their_activity = (
                mean_of_four(np.pad(doubled(each), 1, "edge")) for each in (own, activity)
            )
            between = mean_of_four(np.pad(levels[index - 1], 1, "edge"))
            # A node on the border has fewer children, and so a lower precision.
            children = mean_of_four(np.pad(np.ones_like(levels[index - 1]), 1))
            share = (1 + (1 / coefficient - 1) * children) ** -np.exp(their_activity)
            others = between + share * (around - between)
    tree = tree_of(noisy, 20)
    np.testing.assert_allclose(estimate_tree(tree, variant=variant)[0][0, 0], own, atol=0.02)
    if variant:
        np.testing.assert_allclose(log_activity(tree)[0], activity, atol=0.01)


@pytest.mark.parametrize(("ndim", "levels"), [(2, 10), (3, 7)])
def test_the_generators_innovations_are_recovered(ndim, levels):
    betas = np.linspace(2, 1, levels)
    tree = tree_of(add_noise(generate(betas, ndim), 1.0, seed=1), 1.0)
    np.testing.assert_allclose([level.innovation[0] ** 0.5 for level in tree[:3]], betas[:-4:-1], rtol=0.04)


def test_correlated_noise_is_not_taken_for_detail():
    taps = np.array([1, 4, 6, 4, 1]) / 16
    noise = ndimage.convolve(add_noise(np.zeros((256, 256)), 1), np.outer(taps, taps))
    model = Noise(np.outer(*[np.convolve(taps, taps)] * 2))
    assert rms(estimate_tree(build_tree(noise[None], None, [model], (1, 1)))[0]) < 0.2 * rms(noise)


def test_thick_slices_are_joined_only_once_nodes_are_as_wide():
    assert [int(halved[0]) for halved in plan_levels((4, 16, 16), (4, 1, 1))] == [0, 0, 1, 1, 0]


def test_activity_marks_edges_at_0_db():
    clean = blobs((128, 128), width=8)
    activity = log_activity(tree_of(add_noise(clean, clean.std()), clean.std()))[0]
    slope = ndimage.gaussian_gradient_magnitude(clean, 2)
    assert np.mean(activity[slope > 15] > np.median(activity[slope < 0.5])) > 0.9


@pytest.mark.parametrize("angle", [0, 0.5, 1.2, 2.4])
def test_the_filter_keeps_a_wave_along_its_orientation_and_removes_one_across(angle):
    y, x = np.mgrid[:64, :64]
    wave = np.cos(1.2 * (x * np.cos(angle) + y * np.sin(angle))).astype(np.float32)
    vectors = restored_orientation(tree_of(add_noise(wave, 0.5), 0.5))
    directions = vectors / np.hypot(*vectors)
    assert rms(np.angle((directions[0] + 1j * directions[1]) * np.exp(-2j * angle))[8:-8, 8:-8]) / 2 < 0.12
    assert rms(filter_along(wave[None], directions)) == pytest.approx(rms(wave), rel=0.15)
    assert rms(filter_along(wave[None], -directions)) < 0.05
