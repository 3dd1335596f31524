import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import pellucid
from pellucid.summary import summarise
from scenes.blurs import as_bytes
from scenes.measures import psnr, rms
from scenes.noises import add_blurred_noise, add_noise

PICTURE = data.astronaut()[:256, 100:356]
SOFT = as_bytes(add_noise(ndimage.gaussian_filter(PICTURE.astype(float), 1.8, axes=(0, 1)), 1))
DARK = as_bytes(add_noise(PICTURE / 6, 1))


def photo(given, **options):
    return pellucid.enhance(given, "photo", effort="fast", **options)


def planned(result):
    return [step["method"] for step in result.report["plan"]]


def test_a_good_photograph_is_left_nearly_alone():
    assert psnr(photo(PICTURE).image, PICTURE) > 30


@pytest.mark.parametrize(
    ("given", "lack", "plan", "gain"),
    [(SOFT, "blurred", ["denoise", "deblur", "tone"], 1.5), (DARK, "dark", ["tone", "denoise"], 8)],
    ids=["soft", "dark"],
)
def test_it_mends_what_auto_only_names(given, lack, plan, gain):
    faithful = pellucid.enhance(given, effort="fast")
    assert f"The picture is {lack}, which the method photo" in summarise(faithful.report)
    assert psnr(faithful.image, given) > 40
    result = photo(given)
    assert planned(result) == plan
    assert psnr(result.image, PICTURE) > psnr(given, PICTURE) + gain
    assert "photo would" not in summarise(result.report)


def test_parts_of_it_can_be_left_out():
    assert planned(photo(SOFT, sharpen=False, width=300)) == ["denoise", "tone", "upscale"]
    assert planned(photo(SOFT, tone=False, width=100)) == ["denoise", "deblur"]
    np.testing.assert_array_equal(photo(DARK, strength=0).image, DARK)


@pytest.mark.parametrize(
    ("method", "options"),
    [("auto", {"effort": "fast"}), ("deblur", {"effort": "fast"}), ("upscale", {"denoise": False})],
)
def test_a_panorama_has_no_seam(method, options):
    scene = 128 + 900 * ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(96, 256)), 8, mode="wrap"
    )

    def seam(**more):
        image = pellucid.enhance(add_noise(scene, 8), method, **options, **more).image
        bends = np.roll(image, 1, 1) - 2 * image + np.roll(image, -1, 1)
        return rms(bends[:, [0, -1]]) / rms(bends[:, 8:-8])

    assert seam(periodic="X") < 1.2 < seam()


def test_a_filled_gap_gets_the_grain_that_is_round_it():
    scene = np.tile(np.linspace(60, 200, 256), (256, 1))
    grainy, gap = add_blurred_noise(scene, 6, 0.8), np.s_[100:150, 100:150]
    mask = np.zeros(scene.shape, bool)
    mask[gap] = True
    smooth, first, second = (
        pellucid.enhance(grainy, "fill", mask=mask, grain=each) for each in (False, True, True)
    )
    np.testing.assert_array_equal(first.image, second.image)
    np.testing.assert_array_equal(first.image[~mask], grainy[~mask])
    for lag in (1, 3):
        own, wanted, plain = (
            rms(each[gap][lag:] - each[gap][:-lag]) for each in (first.image, grainy, smooth.image)
        )
        assert own == pytest.approx(wanted, rel=0.2)
        assert plain < wanted / 2
    assert rms(first.uncertainty[gap]) > rms(smooth.uncertainty[gap])
