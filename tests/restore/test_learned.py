import numpy as np
import pytest
from skimage import data

import pellucid
from benchmarks.calibration import calibrate
from pellucid.core.network import prediction
from tests.noises import add_blurred_noise, compressed, drawing
from tests.scenes import add_noise, astronaut, camera, psnr, rms


def learned(noisy, **options):
    return pellucid.enhance(noisy, "learned", **options)


@pytest.mark.parametrize(
    ("truth", "spoil"),
    [
        (camera(), lambda clean: add_noise(clean, 25)),
        (astronaut(), lambda clean: add_noise(clean, 25)),
        (camera(), lambda clean: np.random.default_rng(0).poisson(clean / 8) * 8.0),
        (camera(), lambda clean: add_blurred_noise(clean, 20, 1)),
    ],
    ids=["grey", "colour", "counts", "blurred"],
)
def test_it_is_near_the_fast_filter_and_knows_its_error(truth, spoil):
    noisy = spoil(truth)
    result = learned(noisy)
    assert psnr(result.image, truth) > psnr(pellucid.enhance(noisy, "steerable").image, truth) - 0.7
    assert 0.85 <= calibrate(result.image - truth, result.uncertainty).coverage <= 0.98


def test_strength_is_the_share_of_the_noise_removed():
    noisy = add_noise(camera(128), 20)
    none, half, whole = (learned(noisy, strength=strength) for strength in (0, 0.5, 1))
    np.testing.assert_array_equal(none.image, noisy)
    np.testing.assert_allclose(half.image, (noisy + whole.image) / 2, atol=1e-3)
    for result in (none, half):
        assert rms(result.uncertainty) == pytest.approx(rms(result.image - camera(128)), rel=0.12)


def test_grey_stored_as_colour_stays_grey():
    noisy = add_noise(camera(96), 20)
    np.testing.assert_allclose(
        learned(np.dstack([noisy] * 3)).image, np.dstack([learned(noisy).image] * 3), atol=1e-3
    )


def test_tiles_far_larger_than_their_halo_leave_no_seam(monkeypatch):
    noisy = add_noise(camera(), 25)
    whole = learned(noisy).image
    monkeypatch.setattr(prediction, "_TILE", 128)
    difference = learned(noisy).image - whole
    assert 0 < rms(difference[124:132]) < 0.01 * 25


def test_a_clean_plane_of_a_noisy_stack_is_spared():
    stack = np.stack([add_noise(camera(), 25), drawing()[:256, :256, 1], add_noise(camera(), 25, seed=1)])
    image = learned(stack, axes="ZYX").image
    np.testing.assert_allclose(image[1], stack[1], atol=1e-3)
    assert psnr(image[2], camera()) > 28


def test_gaps_are_filled_and_less_certain():
    mask = np.random.default_rng(0).random((256, 256)) < 0.2
    mask[100:112, 100:112] = True
    result = learned(add_noise(camera(), 20), mask=mask)
    assert psnr(result.image[~mask], camera()[~mask]) > 28
    assert psnr(result.image[mask], camera()[mask]) > 25
    assert result.certainty[mask].mean() < result.certainty[~mask].mean()


def test_detail_that_a_codec_destroyed_counts_as_error():
    truth = data.grass()[:256, :256]
    exact, coded = (learned(picture) for picture in (truth, compressed(truth, 70)))
    assert rms(coded.uncertainty) > 0.5 * rms(coded.image - truth.astype(float))
    assert exact.certainty.max() < 1
