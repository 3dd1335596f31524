"""Noise that is far stronger in some places than where the model was read."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data as samples

import pellucid

PICTURE = samples.camera().astype(np.float32)
Y, X = np.mgrid[-1:1:512j, -1:1:512j]
MAPS = {
    "a square": np.where((Y < -1 / 3) & (X > 1 / 3), 25, 4),
    "a hill": 3 + 20 * np.exp(-6 * ((Y + 0.5) ** 2 + (X - 0.4) ** 2)),
}


def spoilt(truth, sigma):
    return truth + sigma * np.random.default_rng(0).standard_normal(truth.shape)


def check_noisiest(image, uncertainty, truth, sigma):
    worst = sigma > 0.9 * sigma.max()
    error = (image - truth)[..., worst]
    assert error.std() < 0.4 * sigma.max()
    assert np.mean(np.abs(error) < 1.645 * uncertainty[..., worst]) > 0.85


@pytest.mark.parametrize("method", ["auto", "steerable", "learned"])
@pytest.mark.parametrize("sigma", MAPS.values(), ids=MAPS)
def test_it_is_removed_and_the_claim_holds_there(sigma, method):
    result = pellucid.enhance(spoilt(PICTURE, sigma), method)
    check_noisiest(result.image, result.uncertainty, PICTURE, sigma)


@pytest.mark.parametrize("sigma", MAPS.values(), ids=MAPS)
def test_the_map_is_the_true_one(sigma):
    found = pellucid.analyze(spoilt(PICTURE, sigma), "noise").outputs["sigma"]
    assert np.median(np.abs(np.log(found / sigma))[sigma > 8]) < 0.15
    assert np.median(found[sigma > 0.9 * sigma.max()]) == pytest.approx(sigma.max(), rel=0.25)


def test_likewise_in_a_volume_with_gaps():
    truth = np.array([PICTURE[depth : depth + 288, 200:488] for depth in range(8)])
    sigma, mask = MAPS["a square"][:288, 224:], np.zeros((288, 288), bool)
    mask[200:230, :40] = True
    result = pellucid.enhance(spoilt(truth, sigma), "steerable", mask=mask)
    check_noisiest(result.image, result.uncertainty, truth, sigma)


def test_a_part_finds_what_the_survey_missed(tmp_path):
    truth = np.tile(PICTURE[:256], (8, 2))
    sigma = np.full(truth.shape, 4)
    sigma[384:640, 256:768] = 25
    np.save(tmp_path / "in.npy", spoilt(truth, sigma).astype("f4"))
    paths = [tmp_path / f"{name}.npy" for name in ("out", "uncertainty")]
    report = pellucid.enhance_file(
        tmp_path / "in.npy", paths[0], "steerable", memory="425MB", maps={"uncertainty": paths[1]}
    )
    assert report["parts"]["count"] > 1
    check_noisiest(*map(np.load, paths), truth, sigma)


@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
def test_a_patch_of_texture_is_no_such_noise(name):
    truth = PICTURE.copy()
    truth[:240, 272:] = getattr(samples, name)()[:240, :240]
    result = pellucid.enhance(spoilt(truth, 4), "steerable")
    assert (result.image - truth)[:240, 272:].std() < 4.5


def test_nor_is_a_texture_that_moves():
    picture = samples.immunohistochemistry()[..., 1].astype(np.float32)
    truth = np.array([ndimage.shift(picture, (0.3 * time, 0.4 * time))[88:424, 88:424] for time in range(8)])
    noise = pellucid.enhance(spoilt(truth, 3), "steerable", axes="TYX").report["noise"]
    assert noise["sigma"] == pytest.approx(3, rel=0.2)
