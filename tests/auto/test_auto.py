import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import pellucid
from pellucid.parts.budget import BASE_THREADS, THREAD_MEMORY, estimate_memory
from pellucid.pipeline.steps import Step
from scenes.measures import psnr, rms
from scenes.noises import add_blurred_noise, add_noise, compressed
from scenes.pictures import astronaut, blobs, camera, drawing
from scenes.specimens import bands


@pytest.mark.parametrize("options", [{}, {"effort": "fast"}, {"trained": False}])
def test_finding_no_noise_is_not_being_certain(options):
    result = pellucid.enhance(drawing() / 3.1, **options)
    assert result.report["noise"]["sigma"] == 0
    assert result.certainty.max() < 0.999


def test_without_the_network_what_may_be_noise_shows_in_the_uncertainty():
    noisy = add_blurred_noise(camera(), 20, 1)
    result = pellucid.enhance(noisy, trained=False, effort="fast")
    assert rms(result.image - camera()) == pytest.approx(20, rel=0.05)
    assert rms(result.uncertainty) == pytest.approx(20, rel=0.25)
    named = pellucid.enhance(noisy, trained=False, effort="fast", noise="correlated")
    assert rms(named.image - camera()) < 14


@pytest.mark.parametrize("trained", [True, False])
def test_a_jump_in_gain_is_followed(trained):
    truth = np.stack([camera(256)[80:176, shift : shift + 96] for shift in range(60, 76)])
    noisy = add_noise(truth, np.repeat([4, 20], 8)[:, None, None])
    joint, apart = (
        pellucid.enhance(noisy, axes="TYX", independent=axis, trained=trained) for axis in ("", "T")
    )
    for half in (np.s_[:8], np.s_[8:]):
        error = rms((joint.image - truth)[half])
        assert error < rms((apart.image - truth)[half])
        assert rms(joint.uncertainty[half]) == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize(
    ("axes", "picture"),
    [("ZYX", astronaut(96)), ("CYX", astronaut(96)), ("ZYX", np.dstack([data.gravel()[:96, :96]] * 3))],
    ids=["slices", "channels", "texture"],
)
def test_a_few_noisy_bands_are_mended_and_the_others_spared(axes, picture):
    noisy, truth = bands(picture)
    errors = [
        np.sqrt(np.mean((image - truth) ** 2, axis=(1, 2)))
        for image in (noisy, pellucid.enhance(noisy, axes=axes).image)
    ]
    assert np.all(errors[1] < np.where(errors[0] > 10, 0.45, 1.3) * errors[0])


def test_bars_do_not_dilute_the_noise():
    truth = camera(192)
    noisy = add_blurred_noise(truth, 15, 0.7)
    boxed, bare = np.pad(noisy, ((80, 70), (0, 12))), pellucid.enhance(noisy, effort="fast").image
    result = pellucid.enhance(boxed, effort="fast")
    assert result.report["bars"] == {"Y": [80, 70], "X": [0, 12]}
    assert rms(result.image[80:-70, :-12] - truth) == pytest.approx(rms(bare - truth), rel=0.01)
    assert not result.image[:80].any()
    # The other denoisers only leave the bars out of their measurement.
    assert rms(pellucid.enhance(boxed, "steerable").image[80:-70, :-12] - truth) < 1.06 * rms(bare - truth)


def test_the_best_effort_claims_the_memory_of_patch():
    best, default, patch = (
        estimate_memory([Step.parse(*step)], 10**8)
        for step in (("auto", {"effort": "best"}), ("auto", {}), ("patch", {}))
    )
    assert default < patch == best - BASE_THREADS * THREAD_MEMORY  # The network's tiles.


def test_heavy_compression_is_deblocked_unless_noise_is_named_or_worse():
    blocky, noisy = compressed(camera(), 10), compressed(add_noise(camera(), 25), 55)
    result = pellucid.enhance(blocky, effort="fast")
    assert (result.report["chosen"], result.report["compression"]["quality"]) == ("deblock", 10)
    assert psnr(result.image, camera()) > psnr(blocky, camera()) + 0.5
    for picture, options in ((blocky, {"sigma": 5}), (blocky, {"noise": "white"}), (noisy, {})):
        assert pellucid.enhance(picture, effort="fast", **options).report["chosen"] == "steerable"


def test_a_camera_s_smoothed_and_compressed_noise_is_removed():
    truth = ndimage.gaussian_filter(astronaut(), (2, 2, 0))
    shot = compressed(add_blurred_noise(truth, 4, (0.8, 0.8, 0)), 75)
    result, white = (pellucid.enhance(shot, effort="fast", noise=noise) for noise in ("auto", "white"))
    assert result.report["noise"]["components"][0]["kind"] == "correlated"
    assert psnr(result.image, truth) > psnr(white.image, truth) + 1.5


@pytest.mark.parametrize(
    ("noisy", "gain"),
    [
        (np.random.default_rng(0).poisson(camera() / 8) * 8.0, 3),
        (camera() * np.random.default_rng(0).gamma(10, 0.1, (256, 256)), 5),
        (add_blurred_noise(camera(), 20, 1), 3),
    ],
    ids=["counts", "speckle", "blurred"],
)
def test_the_measured_model_beats_a_white_one(noisy, gain):
    white = pellucid.enhance(noisy, noise="white").image
    assert psnr(pellucid.enhance(noisy).image, camera()) > psnr(white, camera()) + gain


def test_graded_certainty_and_gaps_are_handled_in_one_pass():
    truth, random = camera(128), np.random.default_rng(1)
    certainty = random.uniform(0.1, 1, truth.shape)
    noisy, missing = add_noise(truth, 10 / np.sqrt(certainty)), random.random(truth.shape) < 0.2
    result = pellucid.enhance(np.where(missing, 999, noisy), certainty=certainty * ~missing)
    assert result.report["noise"]["sigma"] == pytest.approx(10, rel=0.1)
    assert psnr(result.image, truth) > psnr(noisy, truth) + 3
    assert result.certainty[missing].mean() < result.certainty[~missing].mean()


@pytest.mark.parametrize("axes", ["YXC", "TZYX"])
def test_counts_in_many_channels_and_in_four_dimensions(axes):
    many = camera(96)[..., None] * np.linspace(0.5, 1, 12)
    truth = many if axes == "YXC" else blobs((4, 6, 48, 48), width=5)
    noisy = np.random.default_rng(0).poisson(truth / 4) * 4.0
    result = pellucid.enhance(noisy, axes=axes)
    assert result.report["noise"]["model"] == "poisson"
    assert psnr(result.image, truth) > psnr(noisy, truth) + 9


@pytest.mark.parametrize("method", ["auto", "learned"])
def test_a_faint_channel_is_not_drowned_by_a_bright_one(method):
    truth = np.stack([camera(128), camera(128).T / 100, np.zeros((128, 128))], axis=-1)
    noisy = np.random.default_rng(0).poisson(truth / [4, 0.04, 1]) * [4, 0.04, 1]
    result = pellucid.enhance(noisy, method)
    for channel in (0, 1):
        error = rms((result.image - truth)[..., channel])
        assert error < 0.6 * rms((noisy - truth)[..., channel])
        assert rms(result.uncertainty[..., channel]) == pytest.approx(error, rel=0.3)
    np.testing.assert_allclose(result.image[..., 2], 0, atol=1e-3)


def test_a_drawing_comes_back_bit_for_bit_and_its_gaps_are_filled():
    clean, mask = drawing() / 3.1, np.zeros(drawing().shape[:2], bool)
    np.testing.assert_array_equal(pellucid.enhance(clean).image, clean)
    mask[5:9, 200:230] = True
    image = pellucid.enhance(np.where(mask[..., None], 0, clean), mask=mask).image
    np.testing.assert_array_equal(image[~mask], clean[~mask])
    np.testing.assert_allclose(image[mask], clean[mask], atol=0.5)


def test_a_few_much_noisier_frames_are_not_outvoted():
    truth = np.tile(data.camera()[100:164, 150:214], (60, 1, 1))
    sigmas = np.where(np.arange(60) < 16, 20, 4)[:, None, None]
    image = pellucid.enhance(
        truth + sigmas * np.random.default_rng(0).normal(size=truth.shape), axes="TYX"
    ).image
    assert rms(image[:16] - truth[:16]) < 6


def test_a_noisy_thing_on_a_computed_ground_is_denoised():
    radii = np.hypot(*(np.indices((128, 160)) - [[[64]], [[80]]]))
    cover = ndimage.gaussian_filter(1.0 * (radii < 35), 3)
    truth = blobs((128, 160), width=6) * cover + 40 * np.exp(-((radii / 70) ** 2))
    noisy = add_noise(truth, 8 * cover)
    inside = radii < 30
    assert rms((pellucid.enhance(noisy).image - truth)[inside]) < 0.7 * rms((noisy - truth)[inside])
