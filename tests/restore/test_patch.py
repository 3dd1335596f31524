import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import pellucid
from pellucid.core.patches import passes
from scenes.measures import calibrate, psnr, rms
from scenes.noises import add_noise
from scenes.pictures import astronaut, blobs, camera


def patch(noisy, **options):
    return pellucid.enhance(noisy, "patch", **options)


def lead(noisy, truth, **options):
    """The gain in dB over the pilot."""
    pilot = pellucid.enhance(noisy, "steerable", **options).image
    return psnr(patch(noisy, **options).image, truth) - psnr(pilot, truth)


@pytest.mark.parametrize("sigma", [10, 25, 60])
def test_it_improves_on_its_pilot(sigma):
    assert lead(add_noise(camera(160), sigma), camera(160)) > 0.45


def test_colour_improves_too():
    assert lead(add_noise(astronaut(128), 25), astronaut(128)) > 0.4


def test_a_repeating_texture_gains_most():
    truth = np.tile(np.random.default_rng(5).uniform(60, 200, (7, 9)), (14, 11))
    assert lead(add_noise(truth, 20), truth, sigma=20) > 5


def test_correlated_noise_is_removed_as_such():
    truth = camera(192)
    grain = ndimage.gaussian_filter(add_noise(np.zeros_like(truth), 1), 1)
    noisy = truth + 15 * grain / grain.std()
    assert lead(noisy, truth) > 0.4
    assert psnr(patch(noisy).image, truth) > psnr(patch(noisy, sigma=15).image, truth) + 1


def test_motion_is_followed_through_a_sequence():
    truth = np.stack([camera(128)[30:78, 3 * shift : 3 * shift + 56] for shift in range(10)])
    noisy = add_noise(truth, 20)
    joint, apart = (patch(noisy, axes="TYX", sigma=20, independent=axes).image for axes in ("", "T"))
    assert psnr(joint, truth) > psnr(apart, truth) + 1.5


@pytest.mark.parametrize(("slices", "distance"), [(24, 1), (3, 1), (8, 4)])
def test_volumes_improve(slices, distance):
    truth = blobs((slices * distance, 40, 40))[::distance]
    assert lead(add_noise(truth, 20), truth, axes="ZYX", spacing=(distance, 1, 1), sigma=20) > 0.4


def test_uncertainty_is_calibrated():
    truths = [load()[60:260, 100:300] for load in (data.camera, data.coins, data.brick)]
    results = [patch(add_noise(truth, 25)) for truth in truths]
    errors = np.stack([result.image for result in results]) - truths
    found = calibrate(errors, np.stack([result.uncertainty for result in results]))
    assert 0.86 <= found.coverage <= 0.94
    assert 0.7 <= min(found.ratios) <= max(found.ratios) <= 1.33
    assert found.contrast >= 2


def test_doubtful_samples_count_for_less():
    truth = camera(128)
    certainty = np.where(np.random.default_rng(3).random(truth.shape) < 0.2, 0.02, 1)
    noisy = add_noise(truth, 12 / np.sqrt(certainty))
    told = patch(noisy, certainty=certainty, sigma=12).image
    assert psnr(told, truth) > psnr(patch(noisy).image, truth) + 3
    assert lead(noisy, truth, certainty=certainty, sigma=12) > 0.2


@pytest.mark.parametrize("known", [0.15, 0.7])
def test_gaps_are_no_worse_than_in_the_pilot(known):
    truth = camera(128)
    mask = np.random.default_rng(3).random(truth.shape) > known
    assert lead(add_noise(truth, 15), truth, mask=mask, sigma=15) > -0.05


def test_faint_noise_on_strong_edges_is_still_reduced():
    truth = np.kron(np.random.default_rng(0).integers(0, 2, (6, 6)), np.full((16, 16), 60000.0))
    assert rms(patch(add_noise(truth, 2), sigma=2).image - truth) < 1.5


def test_sigma_zero_changes_nothing():
    samples = np.random.default_rng(0).integers(0, 65536, (30, 40, 3), dtype=np.uint16)
    np.testing.assert_array_equal(patch(samples, sigma=0).image, samples)


def test_data_too_small_for_groups_gets_the_pilots_result():
    noisy = add_noise(blobs((6, 90)), 10)
    np.testing.assert_array_equal(patch(noisy).image, pellucid.enhance(noisy, "steerable").image)


def test_many_small_tiles_give_the_same_result(monkeypatch):
    noisy = add_noise(camera(96), 20)
    whole = patch(noisy).image
    monkeypatch.setattr(passes, "_PLANE_TILE", (1, 13, 29))
    assert rms(patch(noisy).image - whole) < 0.05
