import numpy as np
import pytest
from scipy import ndimage
from skimage import data, draw

import pellucid
from scenes.measures import psnr
from scenes.noises import add_noise
from scenes.pictures import astronaut, camera


def defects(values, **options):
    return pellucid.enhance(values, "defects", **options)


def spoiled(clean, share, levels=(0, 255)):
    random = np.random.default_rng(1)
    hit = random.random(clean.shape) < share
    return np.where(hit, random.choice(levels, clean.shape), clean).astype(np.uint8), hit


@pytest.mark.parametrize(
    ("share", "levels", "lead"), [(0.05, (0, 255), 6), (0.4, (0, 255), 6), (0.05, range(256), 2)]
)
@pytest.mark.parametrize("truth", [camera(128), astronaut(128)], ids=["grey", "colour"])
def test_it_is_far_ahead_of_a_median(truth, share, levels, lead):
    noisy, _ = spoiled(truth, share, levels)
    median = ndimage.median_filter(noisy, 3, axes=(0, 1))
    assert psnr(defects(noisy).image, truth) > psnr(median, truth) + lead


@pytest.mark.parametrize("load", [data.camera, data.coins, data.text, data.chelsea])
def test_a_clean_photograph_is_hardly_touched(load):
    assert defects(load()).outputs["mask"].mean() < 0.001


def test_clipped_noise_is_no_salt_and_pepper():
    assert defects(np.clip(add_noise(camera(), 20), 0, 255).astype(np.uint8)).outputs["mask"].mean() < 0.001


def test_the_mask_is_the_defects_and_the_rest_is_exact():
    values = 1e9 + np.random.default_rng(0).standard_normal((60, 70))
    expected = np.zeros(values.shape, bool)
    expected[[0, 0, 59, 20, 30, 30, 45], [0, 33, 69, 20, 40, 41, 0]] = True
    values[expected] += [40, -30, 25, -500, 60, 55, 1e4]
    result = defects(values)
    np.testing.assert_array_equal(result.outputs["mask"], expected)
    np.testing.assert_array_equal(result.image[~expected], values[~expected])
    assert np.abs(result.image - 1e9).max() < 5
    assert result.certainty[expected].max() < result.certainty[~expected].min()
    assert result.report["defects"] == 7


@pytest.mark.parametrize("width", [0.6, 1, 2])
@pytest.mark.parametrize("noise", [0, 3])
def test_stars_survive_and_hot_pixels_between_them_do_not(width, noise):
    random, (y, x) = np.random.default_rng(0), np.mgrid[:120, :120]
    sky = np.zeros((120, 120))
    for row, column in (np.indices((6, 6)).reshape(2, -1).T * 20 + 10) + random.uniform(-0.5, 0.5, (36, 2)):
        sky += random.uniform(50, 3000) * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * width**2))
    hot = (y % 20 == 0) & (x % 20 == 0)
    found = defects(np.minimum(add_noise(sky + 400 * hot, noise), 1500)).outputs["mask"]
    np.testing.assert_array_equal(found, hot)


@pytest.mark.parametrize("share", [0, 0.05])
def test_thin_lines_survive_to_their_ends(share):
    lines = np.zeros((90, 90), bool)
    for ends in ((5, 5, 5, 80), (12, 8, 80, 8), (15, 15, 70, 70), (12, 30, 35, 85), (40, 14, 85, 30)):
        lines[draw.line(*ends)] = True
    noisy, _ = spoiled(np.where(lines, 255, add_noise(np.full(lines.shape, 80), 2)), share, [255])
    assert defects(noisy).outputs["mask"][lines].sum() <= (2 if share else 0)


def test_only_the_faulty_channel_is_replaced():
    values = astronaut(64)
    values[30, 30, 1] += 500
    changed = defects(values).image != values
    assert changed[30, 30].tolist() == [False, True, False]


def test_a_sequence_reveals_defects_that_no_frame_does():
    truth = np.stack([camera(160)[:64, 3 * time : 3 * time + 64] for time in range(24)])
    frames = add_noise(truth, 8)
    faulty = np.zeros((64, 64), bool)
    faulty[5::9, 5::18] = True
    frames[:, faulty] += 35
    frames[:, 40, 15], faulty[40, 15] = truth[:, 40, 15].mean(), True
    joint, apart = (defects(frames, axes="TYX", independent=axes).outputs["mask"] for axes in ("", "T"))
    assert joint[:, 40, 15].all()
    assert joint[:, faulty].mean() > 0.6 > 0.2 > apart[:, faulty].mean()
    assert joint[:, ~faulty].mean() < 0.001


def test_a_moving_speck_survives_but_a_fixed_one_and_a_flash_do_not():
    frames, expected = add_noise(np.full((10, 50, 50), 50), 2), np.zeros((10, 50, 50), bool)
    expected[:, 40, 10] = expected[6, 30, 40] = True
    frames[expected] += 150
    frames[range(10), 8, range(5, 25, 2)] += 150
    np.testing.assert_array_equal(defects(frames, axes="TYX").outputs["mask"], expected)
