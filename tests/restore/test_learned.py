import itertools

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import pellucid
from pellucid.core.network import prediction
from scenes.measures import calibrate, psnr, rms
from scenes.noises import add_blurred_noise, add_noise, compressed
from scenes.pictures import astronaut, camera, drawing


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
def test_it_is_ahead_of_the_fast_filter_and_knows_its_error(truth, spoil):
    noisy = spoil(truth)
    result = learned(noisy)
    assert psnr(result.image, truth) > psnr(pellucid.enhance(noisy, "steerable").image, truth) + 0.3
    assert 0.86 <= calibrate(result.image - truth, result.uncertainty).coverage <= 0.96


def test_strength_is_the_share_of_the_noise_removed():
    noisy = add_noise(camera(128), 20)
    none, half, whole = (learned(noisy, strength=strength) for strength in (0, 0.5, 1))
    np.testing.assert_array_equal(none.image, noisy)
    np.testing.assert_allclose(half.image, (noisy + whole.image) / 2, atol=1e-3)
    for result in (none, half):
        assert rms(result.uncertainty) == pytest.approx(rms(result.image - camera(128)), rel=0.12)


@pytest.mark.parametrize("method", ["learned", "auto"])
def test_a_strength_above_1_smooths_more_and_more(method):
    noisy = add_noise(camera(), 12)
    images = [pellucid.enhance(noisy, method, strength=each).image for each in (1, 1.01, 1.5, 3, 10)]
    assert rms(images[1] - images[0]) < 0.05 * 12
    details = [rms(np.diff(image)) for image in images[1:]]
    assert all(less < 0.98 * more for more, less in itertools.pairwise(details))


@pytest.mark.parametrize("method", ["learned", "auto"])
@pytest.mark.parametrize("truth", [camera(), astronaut()], ids=["grey", "colour"])
def test_a_given_sigma_is_obeyed(method, truth):
    noisy = add_noise(truth, 20)
    low, right, high = (pellucid.enhance(noisy, method, sigma=sigma) for sigma in (8, 20, 50))
    assert right.report["noise"]["measured"] is False
    assert psnr(right.image, truth) > psnr(pellucid.enhance(noisy, method).image, truth) - 0.1
    assert rms(low.image - noisy) < 0.5 * rms(right.image - noisy)
    assert rms(np.diff(high.image, axis=0)) < 0.9 * rms(np.diff(right.image, axis=0))


def test_a_given_sigma_overrules_the_vote():
    clean = data.grass()[:128, :128].astype(np.float32)
    assert rms(learned(clean, sigma=20).image - clean) > 5 > rms(learned(clean).image - clean)


@pytest.mark.parametrize("count", [40, 1500], ids=["sparse", "crowded"])
def test_stars_are_not_taken_for_noise(count):
    random, truth = np.random.default_rng(count), np.zeros((256, 256))
    peaks = 10 * np.exp(random.uniform(np.log(5), np.log(40), count))
    truth[*random.integers(256, size=(2, count))] = peaks * 2 * np.pi * 1.2**2
    truth = 500 + ndimage.gaussian_filter(truth, 1.2)
    result = learned(add_noise(truth, 10))
    assert result.report["noise"]["sigma"] == pytest.approx(10, rel=0.25)
    lit = truth > 520
    assert (result.image - 500)[lit].sum() == pytest.approx((truth - 500)[lit].sum(), rel=0.05)
    assert rms(result.image - truth) < 0.7 * 10


def test_a_half_without_noise_does_not_hide_the_other_s():
    truth = ndimage.gaussian_filter(camera(), 1)
    noisy = np.hstack([truth[:, :128], add_noise(truth[:, 128:], 20)])
    error = learned(noisy).image - truth
    assert rms(error[:, 136:]) < 7
    assert rms(error[:, :120]) < 1.5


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
