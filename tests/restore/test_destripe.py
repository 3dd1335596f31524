import numpy as np
import pytest
from skimage import data

import pellucid
from scenes.measures import psnr, rms
from scenes.noises import add_noise
from scenes.pictures import astronaut, blobs, camera


def destripe(values, **options):
    return pellucid.enhance(values, "destripe", **options)


def pattern(shape, sigma, seed=0):
    return sigma * np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize("shape", [(256,), (256, 1)], ids=["columns", "rows"])
def test_offsets_are_removed_measured_and_their_error_is_known(shape):
    striped = camera() + pattern(shape, 10)
    result = destripe(striped)
    assert psnr(result.image, camera()) > psnr(striped, camera()) + 8
    sigmas = [found["offset_sigmas"][0] for found in result.report["stripes"].values()]
    assert sigmas[:: 1 if len(shape) == 1 else -1] == pytest.approx([10, 0], abs=2)
    assert 0.5 < rms(result.image - camera()) / rms(result.uncertainty) < 2


def test_both_directions_at_once_and_each_channel_by_itself():
    truth = astronaut()
    striped = truth + pattern((256, 3), 8) + pattern((256, 1, 3), 8, seed=1)
    assert rms(destripe(striped).image - truth) < 0.45 * rms(striped - truth)


def test_gains_are_corrected():
    truth = blobs((400, 200), width=10)
    striped = truth * (1 + pattern(200, 0.08)) + pattern(200, 5, seed=1)
    with_gain, without = (rms(destripe(striped, gain=gain).image - truth) for gain in (True, False))
    assert with_gain < 0.5 * without < 0.5 * rms(striped - truth)


@pytest.mark.parametrize("load", [data.camera, data.brick, data.page, data.coffee, data.checkerboard])
def test_a_clean_picture_is_left_alone(load):
    assert rms(destripe(load()).image - load().astype(float)) < 1


@pytest.mark.parametrize("sigma", [0, 5])
def test_edges_and_bars_of_full_height_survive(sigma):
    profile = np.full(200, 60.0)
    profile[70:] = 160
    profile[[30, 140, 141]] += 90
    truth = add_noise(np.tile(profile, (100, 1)), 2)
    assert np.abs(destripe(truth + pattern(200, sigma)).image - truth).max() <= 1.5 * sigma


@pytest.mark.parametrize("period", [2, 2.62, 4])
def test_a_periodic_pattern_goes_almost_entirely(period):
    striped = camera() + 20 * np.cos(2 * np.pi * np.arange(256) / period)
    assert rms(destripe(striped).image - camera()) < 1


def test_the_frames_of_a_sequence_share_one_pattern():
    truth = np.stack([camera(300)[12 * time : 12 * time + 24, :128] for time in range(20)])
    striped = truth + pattern(128, 10)
    joint, apart = (rms(destripe(striped, axes="TYX", independent=axes).image - truth) for axes in ("", "T"))
    assert joint < 0.75 * apart


def test_saturated_areas_and_gaps_get_no_stripes():
    truth = camera()
    striped = np.clip(truth + pattern(256, 10), 0, 255)
    striped[:90], striped[200:230, 50:90] = 255, np.nan
    image = destripe(striped).image
    assert (image[:90] == 255).all()
    np.testing.assert_array_equal(np.isnan(image), np.isnan(striped))
    alone = destripe(striped[90:200]).image
    assert rms((image - truth)[90:200]) < 1.1 * rms(alone - truth[90:200])
