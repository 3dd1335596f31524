import numpy as np
import pytest
from scipy import ndimage

import pellucid
from pellucid.jobs.work import estimate_memory
from pellucid.pipeline.steps import Step
from pellucid.restore import auto
from tests.noises import add_blurred_noise, compressed, drawing
from tests.scenes import add_noise, astronaut, blobs, camera, psnr


@pytest.mark.parametrize(
    ("shape", "effort", "chosen"),
    [
        ((40, 40), None, "patch"),
        ((40, 41), None, "steerable"),
        ((40, 40), "fast", "steerable"),
        ((40, 41), "best", "patch"),
        ((5, 5, 8, 8), "best", "steerable"),
    ],
)
def test_size_and_effort_choose_the_denoiser(shape, effort, chosen, monkeypatch):
    monkeypatch.setattr(auto, "MOST_SAMPLES_BY_DEFAULT", 1600)
    noisy = add_noise(blobs(shape), 15)
    result = pellucid.enhance(noisy, effort=effort, strength=1.2)
    assert result.report["chosen"] == chosen
    np.testing.assert_array_equal(result.image, pellucid.enhance(noisy, chosen, strength=1.2).image)


def test_the_best_effort_claims_the_memory_of_patch():
    best, default, patch = (
        estimate_memory([Step.parse(*step)], 10**8)
        for step in (("auto", {"effort": "best"}), ("auto", {}), ("patch", {}))
    )
    assert default < best == patch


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
    assert result.report["noise"]["model"] == "processed"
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


def test_a_drawing_comes_back_bit_for_bit_and_its_gaps_are_filled():
    clean, mask = drawing() / 3.1, np.zeros(drawing().shape[:2], bool)
    np.testing.assert_array_equal(pellucid.enhance(clean).image, clean)
    mask[5:9, 200:230] = True
    image = pellucid.enhance(np.where(mask[..., None], 0, clean), mask=mask).image
    np.testing.assert_array_equal(image[~mask], clean[~mask])
    np.testing.assert_allclose(image[mask], clean[mask], atol=0.5)
