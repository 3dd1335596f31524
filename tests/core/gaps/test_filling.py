"""Denoising with gaps and graded certainty, and the helpers that other methods start from."""

import numpy as np
import pytest

import pellucid
from pellucid.core.gaps.filling import interpolate, scenes_with_gaps
from pellucid.core.noise import Noise
from scenes.measures import psnr, rms
from scenes.noises import add_noise
from scenes.pictures import blobs, camera

SIZE = 128


def steerable(noisy, **options):
    return pellucid.enhance(noisy, "steerable", **options)


def scattered(shape, share):
    return np.random.default_rng(7).random(shape) < share


def test_interpolation_keeps_known_samples_and_stays_within_their_range():
    values = np.random.default_rng(0).uniform(3, 4, (2, 7, 50, 41)).astype(np.float32)
    known = scattered(values.shape[1:], 0.2)
    known[:, 10:, 5:] = known[3] = False
    filled = interpolate(values * known, known * np.float32(1e-6), (4, 1, 1))
    np.testing.assert_array_equal(filled[:, known], values[:, known])
    assert 3 <= filled.min() <= filled.max() <= 4


@pytest.mark.parametrize("method", ["steerable", "auto"])
def test_a_hole_leaves_no_halo(method):
    truth = np.where(np.arange(96) < 70, 220.0, 20.0) * np.ones((96, 1))
    hole, rim = np.zeros((2, 96, 96), bool)
    hole[30:60, 15:45] = rim[27:63, 12:48] = True
    error = pellucid.enhance(add_noise(truth, 10), method, mask=hole).image - truth
    assert abs(error[rim & ~hole].mean()) < 1
    assert rms(error[rim]) < 3


@pytest.mark.parametrize("missing", [0.005, 0.5, 0.9])
def test_one_pass_beats_filling_alone_and_its_uncertainty_holds(missing):
    truth, mask = camera(SIZE), scattered((SIZE, SIZE), missing)
    noisy = add_noise(truth, 20)
    result = steerable(noisy, mask=mask, sigma=20)
    assert psnr(result.image, truth) > psnr(pellucid.enhance(noisy, "fill", mask=mask).image, truth) + 0.4
    assert 0.83 < np.mean(np.abs(result.image - truth) < 1.645 * result.uncertainty) < 0.96
    assert result.certainty[mask].mean() < result.certainty[~mask].mean()


def test_each_region_is_filtered_for_its_own_certainty():
    truth, certainty = camera(SIZE), np.ones((SIZE, SIZE))
    certainty[:, SIZE // 2 :] = 1 / 25
    noisy = add_noise(truth, 6 / np.sqrt(certainty))
    graded = steerable(noisy, certainty=certainty, sigma=6)
    for columns, sigma in ((slice(56), 6), (slice(72, None), 30)):
        told = steerable(noisy, sigma=sigma)
        assert rms((graded.image - truth)[:, columns]) < 1.06 * rms((told.image - truth)[:, columns])
        assert rms(graded.uncertainty[:, columns]) == pytest.approx(
            rms(told.uncertainty[:, columns]), rel=0.25
        )


def test_a_missing_frame_comes_from_its_neighbours():
    truth = np.stack([camera(64)] * 9)
    noisy = add_noise(truth, 15)
    noisy[4] = np.nan
    result = steerable(noisy, axes="TYX", fill_missing=True)
    assert rms(result.image[4] - truth[4]) < 1.3 * rms(result.image[1] - truth[1])


@pytest.mark.parametrize("missing", [0.1, 0.85])
def test_cuts_are_found_among_gaps_and_no_gap_passes_for_one(missing):
    frames = np.stack([camera(64)] * 7 + [blobs((64, 64))] * 7) / np.float32(200)
    known = ~scattered(frames.shape, missing)
    known[[0, 2, 11]] = known[4, :50] = known[9, :, 20:] = False
    scenes = scenes_with_gaps(frames * known, known.astype(np.float32), Noise.white(0, 3))
    assert scenes == [slice(0, 7), slice(7, 14)]


def test_a_cut_with_gaps_leaves_no_ghost():
    truth = np.stack([camera(64)] * 5 + [blobs((64, 64))] * 5)
    noisy, mask = add_noise(truth, 15), scattered(truth.shape, 0.6)
    joint = steerable(noisy, mask=mask, axes="TYX", sigma=15).image
    alone = steerable(noisy[5:], mask=mask[5:], axes="TYX", sigma=15).image
    assert rms(joint[5] - alone[0]) < 0.5


@pytest.mark.parametrize("spoil", ["scattered", "sparse", "hole", "saturated", "flat"])
def test_the_noise_estimate_ignores_what_shows_no_noise(spoil):
    noisy = add_noise(blobs((192, 192), width=12), 10)
    if spoil in ("scattered", "sparse"):
        noisy[scattered(noisy.shape, 0.3 if spoil == "scattered" else 0.9)] = np.nan
    else:
        noisy[:, :120] = {"hole": np.nan, "saturated": 255, "flat": 100}[spoil]
    assert steerable(noisy).report["noise"]["sigma"] == pytest.approx(10, rel=0.12)
