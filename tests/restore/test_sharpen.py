import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import pellucid
from pellucid.core.repairs.deconvolution import inverse
from scenes import blurs
from scenes.measures import psnr, rms
from scenes.noises import add_noise

PICTURE = data.camera()[60:400, 120:460].astype(np.float32)
TOLD = [
    {"kind": "gaussian", "size": 1.6},
    {"kind": "disc", "size": 3.3},
    {"kind": "motion", "size": 11, "direction": 0.6},
]


def sharpen(given, **options):
    return pellucid.enhance(given, "sharpen", effort="fast", **options)


@pytest.mark.parametrize("quality", [None, 85])
@pytest.mark.parametrize("told", TOLD, ids=lambda told: told["kind"])
def test_it_is_nearly_as_good_as_being_told(told, quality):
    given, truth = blurs.blurred(PICTURE, blurs.psf_of(**told))
    given = blurs.as_jpeg(given, quality) if quality else given
    result = sharpen(given)
    assert (
        psnr(result.image, truth)
        > psnr(pellucid.enhance(given, "deblur", effort="fast", **told).image, truth) - 1
    )
    found = result.report["blur"]
    assert found["kind"] == told["kind"]
    assert (found["size"], found["direction"]) == pytest.approx(
        (told["size"], told.get("direction", 0)), rel=0.1
    )
    assert result.outputs["psf"].sum() == pytest.approx(1, abs=1e-3)
    assert 0.8 < np.mean(np.abs(result.image - truth) < 1.645 * result.uncertainty) < 0.99


def test_camera_shake_is_undone_and_the_plan_repeats_that():
    given, truth = blurs.blurred(PICTURE, blurs.shake(3))
    result = sharpen(given)
    assert result.report["blur"]["kind"] == "shake"
    assert blurs.aligned_psnr(result.image, truth) > blurs.aligned_psnr(given, truth) + 5
    np.testing.assert_array_equal(pellucid.enhance(given, steps=result.report["plan"]).image, result.image)


def with_a_soft_background():
    soft = ndimage.gaussian_filter(PICTURE, 3)
    soft[40:150, 70:180] = PICTURE[40:150, 70:180]
    return soft


@pytest.mark.parametrize(
    "make",
    [
        lambda: PICTURE,
        data.brick,
        data.text,
        data.coffee,
        with_a_soft_background,
        lambda: add_noise(PICTURE, 15),
    ],
)
def test_what_is_sharp_comes_back_as_it_is(make):
    given = blurs.as_bytes(make())
    result = sharpen(given)
    np.testing.assert_array_equal(result.image, given)
    assert result.outputs["psf"].tolist() == [[1]]


def test_strength_is_the_share_of_the_correction():
    given = blurs.blurred(PICTURE, blurs.psf_of("disc", 3))[0].astype(np.float32)
    none, half, full = (sharpen(given, strength=each) for each in (0, 0.5, 1))
    np.testing.assert_array_equal(none.image, given)
    np.testing.assert_allclose(half.image, (given + full.image) / 2, atol=1e-2)
    np.testing.assert_array_equal(none.outputs["psf"], full.outputs["psf"])
    assert rms(half.uncertainty) > rms(full.uncertainty)


@pytest.mark.parametrize("depth", [0, 2.0])
def test_a_volumes_blur_along_z_is_found(depth):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(40, 96, 96)), 3)
    truth = 50 + 100 * (field > 0)
    given = add_noise(ndimage.gaussian_filter(truth.astype(float), (depth, 1.3, 1.3)), 1)
    result = sharpen(given, axes="ZYX")
    assert result.report["blur"].get("depth", 0) == pytest.approx(depth, abs=0.35)
    assert rms(result.image - truth) < 0.85 * rms(given - truth)


def test_a_jpegs_errors_are_not_drawn_as_stripes():
    given, truth = blurs.blurred(
        data.astronaut()[:300, 100:400].astype(np.float32), blurs.psf_of("gaussian", 2), sigma=0
    )

    def fine_error(image):
        return rms(np.diff(image - truth, 2, axis=1))

    file = blurs.as_jpeg(given, 88)
    image = pellucid.enhance(file, "deblur", size=2, effort="fast").image
    assert psnr(image, truth) > psnr(given, truth) + 2.5
    assert fine_error(image) < fine_error(given)


def test_deblur_keeps_a_lone_detail_in_a_blank_picture():
    truth = np.full((200, 200), 150.0)
    truth[-14:-2, 60:70] = 40
    image = pellucid.enhance(add_noise(ndimage.gaussian_filter(truth, 1), 3), "deblur", effort="fast").image
    assert image[-12:-4, 62:68].mean() == pytest.approx(40, abs=5)


def test_strips_give_the_margins_that_the_whole_does(monkeypatch):
    given, truth = blurs.blurred(PICTURE, blurs.psf_of("disc", 4.8))
    scores = []
    for share in (0, 9):
        monkeypatch.setattr(inverse, "_MOST_IN_STRIPS", share)
        scores.append(
            psnr(pellucid.enhance(given, "deblur", kind="disc", size=4.8, effort="fast").image, truth)
        )
    assert scores[1] == pytest.approx(scores[0], abs=0.25)


@pytest.mark.parametrize("sigma", [2, 8])
def test_what_a_denoiser_has_left_is_not_amplified(sigma):
    given, truth = blurs.blurred(PICTURE, blurs.psf_of("gaussian", 1.4), sigma=sigma)
    deblur = {"method": "deblur", "params": {"size": 1.4}}
    after, alone = (pellucid.run(given, steps).image for steps in ([{"method": "auto"}, deblur], [deblur]))
    assert psnr(after, truth) > psnr(alone, truth) - 0.7
