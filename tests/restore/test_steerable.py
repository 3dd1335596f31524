import numpy as np
import pytest
from skimage import data, restoration

import pellucid
from scenes.measures import calibrate, psnr, rms
from scenes.noises import add_noise
from scenes.pictures import astronaut, blobs, camera


def steerable(noisy, **options):
    return pellucid.enhance(noisy, "steerable", **options)


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_blind_it_beats_non_local_means_that_is_told_sigma(sigma):
    noisy = add_noise(camera(), sigma)
    peer = restoration.denoise_nl_means(noisy, 7, 6, h=0.6 * sigma, sigma=sigma)
    result = steerable(noisy)
    assert psnr(result.image, camera()) > psnr(peer, camera())
    assert result.report["noise"]["sigma"] == pytest.approx(sigma, rel=0.04)


@pytest.mark.parametrize("sigma", [10, 25, 50])
@pytest.mark.parametrize(
    "photographs",
    [(data.camera, data.coins, data.brick), (data.astronaut, data.chelsea, data.coffee)],
    ids=["grey", "colour"],
)
def test_uncertainty_is_calibrated(photographs, sigma):
    truths = [load() for load in photographs]
    results = [steerable(add_noise(truth, sigma)) for truth in truths]
    errors = np.hstack(
        [(result.image - truth).ravel() for result, truth in zip(results, truths, strict=True)]
    )
    found = calibrate(errors, np.hstack([result.uncertainty.ravel() for result in results]))
    assert 0.86 <= found.coverage <= 0.94
    # The cameraman's sky has no grain at all, so there the claim errs on the safe side.
    assert 0.6 <= min(found.ratios) <= max(found.ratios) <= 1.33
    assert found.contrast >= 2


def test_certainty_is_the_chance_of_being_within_the_reported_tolerance():
    result = steerable(add_noise(camera(512), 25))
    right = np.abs(result.image - camera(512)) < result.report["tolerance"]
    for part in np.array_split(np.argsort(result.certainty, axis=None), 5):
        assert right.flat[part].mean() == pytest.approx(result.certainty.flat[part].mean(), abs=0.06)


def test_colour_gains_from_being_decorrelated():
    noisy = add_noise(astronaut(), 25)
    apart = steerable(noisy, independent="C").image
    assert psnr(steerable(noisy).image, astronaut()) > psnr(apart, astronaut()) + 1.5


def test_each_channel_has_its_own_noise_and_uncertainty():
    truth = np.stack([blobs((128, 128), seed) for seed in range(5)], axis=-1)
    sigmas = np.array([2, 5, 10, 20, 40])
    result = steerable(add_noise(truth, sigmas), axes="YXC")
    np.testing.assert_allclose(result.report["noise"]["channel_sigmas"], sigmas, rtol=0.08)
    for channel in range(5):
        error = rms(result.image[..., channel] - truth[..., channel])
        assert error == pytest.approx(rms(result.uncertainty[..., channel]), rel=0.3)


@pytest.mark.parametrize("options", [{}, {"sigma": 20}])
def test_grey_stored_as_colour_is_treated_as_grey(options):
    noisy = np.clip(add_noise(camera(), 20), 0, 255).astype(np.uint8)
    image = steerable(np.dstack([noisy] * 3), **options).image
    assert (image == image[..., :1]).all()
    assert rms(image[..., 0].astype(float) - steerable(noisy, **options).image) < 0.1


def test_sigma_zero_changes_nothing():
    samples = np.random.default_rng(0).integers(0, 65536, (30, 40, 3), dtype=np.uint16)
    np.testing.assert_array_equal(steerable(samples, sigma=0).image, samples)


def test_coarse_scales_remove_noise_that_one_block_cannot():
    # The mean of one 8x8 block would leave 1/8.
    assert rms(steerable(add_noise(np.zeros((256, 256)), 1)).image) < 1 / 13


@pytest.mark.parametrize(
    ("shape", "gain"), [((2, 96, 96), 1.0), ((3, 96, 96), 1.5), ((24, 48, 48), 1.5), ((9, 12, 24, 24), 1)]
)
def test_neighbouring_frames_help(shape, gain):
    truth = blobs(shape, width=4)
    noisy, axes = add_noise(truth, 25), "TZYX" if len(shape) == 4 else "TYX"
    joint, apart = steerable(noisy, axes=axes), steerable(noisy, axes=axes, independent="T")
    assert psnr(joint.image, truth) > psnr(apart.image, truth) + gain
    assert rms(joint.uncertainty) == pytest.approx(rms(joint.image - truth), rel=0.3)


@pytest.mark.parametrize(("before", "after"), [(6, 7), (1, 1), (1, 9)])
def test_a_scene_cut_leaves_no_ghost(before, after):
    first, second = camera(128), blobs((128, 128))
    truth = np.stack([first] * before + [second] * after)
    noisy = add_noise(truth, 25)
    joint = steerable(noisy, axes="TYX", sigma=25).image
    alone = steerable(noisy[before:], axes="TYX", sigma=25).image
    assert rms(joint[before:] - alone) < 0.01
