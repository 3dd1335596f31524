import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import restoration

import pellucid
from pellucid.core.filters import psfs
from scenes.measures import psnr, rms
from scenes.noises import add_noise
from scenes.pictures import astronaut, blobs, camera

GAUSSIAN = psfs.gaussian((1.6, 1.6), (99, 99))
SHAKE = np.array([[0, 0, 0, 0, 0, 3], [1, 0, 0, 0, 2, 1], [2, 1, 0, 1, 1, 0], [0, 2, 3, 1, 0, 0]]) / 18
TRUTH = camera(192)[32:-32, 32:-32]


def photographed(psf, sigma=2):
    """Blurred with light from beyond the frame, as by a real lens."""
    return add_noise(ndimage.convolve(camera(192), psf)[32:-32, 32:-32], sigma)


def deblur(blurred, **options):
    return pellucid.enhance(blurred, "deblur", **{"effort": "fast", **options})


@pytest.mark.parametrize(
    ("psf", "options"),
    [
        (GAUSSIAN, {"size": 1.6}),
        (psfs.disc(4, (1, 1)), {"kind": "disc", "size": 4}),
        (psfs.motion(11, 0.5, (1, 1)), {"kind": "motion", "size": 11, "direction": 0.5}),
        (SHAKE, {"psf": 7 * SHAKE}),
    ],
    ids=["gaussian", "disc", "motion", "supplied"],
)
def test_it_beats_the_best_wiener_filter_and_borders_do_not_ring(psf, options):
    blurred = photographed(psf)
    result, inner = deblur(blurred, **options), np.s_[16:-16, 16:-16]
    peers = (
        restoration.wiener(np.pad(blurred, 32, "edge"), psf, balance, clip=False)
        for balance in np.logspace(-3, -1, 5)
    )
    assert psnr(result.image[inner], TRUTH[inner]) > 1 + max(
        psnr(peer[48:-48, 48:-48], TRUTH[inner]) for peer in peers
    )
    border = np.pad(np.zeros((120, 120), bool), 4, constant_values=True)
    assert rms((result.image - TRUTH)[border]) < 0.85 * rms((blurred - TRUTH)[border])
    assert 0.5 < rms(result.image - TRUTH) / rms(result.uncertainty) < 1.33
    assert result.report["noise"]["sigma"] == pytest.approx(2, rel=0.15)


def test_more_effort_gives_a_better_result():
    fast, best = (
        deblur(photographed(GAUSSIAN), size=1.6, effort=effort).image for effort in ("fast", "best")
    )
    assert psnr(best, TRUTH) > psnr(fast, TRUTH) + 0.15


@pytest.mark.parametrize("quality", [40, 85, 97])
def test_jpeg_artefacts_are_not_amplified(quality):
    file = io.BytesIO()
    Image.fromarray(photographed(GAUSSIAN).clip(0, 255).round().astype(np.uint8)).save(
        file, "JPEG", quality=quality
    )
    image = pellucid.read(file.getvalue())
    assert psnr(deblur(image, size=1.6).image, TRUTH) > psnr(image.data, TRUTH) + 2


def test_correlated_noise_is_not_amplified():
    blurred = photographed(GAUSSIAN, 0) + ndimage.gaussian_filter(add_noise(0 * TRUTH, 5), 0.7)
    assert psnr(deblur(blurred, size=1.6).image, TRUTH) > psnr(blurred, TRUTH) + 2


def test_a_blur_that_is_not_there_does_not_wreck_the_picture():
    assert psnr(deblur(TRUTH, size=2).image, TRUTH) > 18


def test_noise_free_input_is_sharpened_further():
    clean, noisy = (deblur(photographed(GAUSSIAN, sigma), size=1.6).image for sigma in (0, 2))
    assert psnr(clean, TRUTH) > psnr(noisy, TRUTH) + 2


def test_colour_and_gaps():
    truth, mask = astronaut(96), np.random.default_rng(0).random((96, 96)) < 0.2
    blurred = add_noise(ndimage.gaussian_filter(truth, (1.6, 1.6, 0)), 2)
    whole, holed = (psnr(deblur(blurred, size=1.6, mask=gaps).image, truth) for gaps in (None, mask))
    assert whole > psnr(blurred, truth) + 3
    assert holed > whole - 0.7


@pytest.mark.parametrize(
    ("sigmas", "options"),
    [
        ((0.75, 1.5, 1.5), {"axes": "ZYX", "spacing": (2, 1, 1), "size": 1.5}),
        ((0, 1.5, 1.5), {"axes": "TYX", "size": 1.5}),
        ((2, 1, 1), {"axes": "ZYX", "psf": psfs.gaussian((2, 1, 1), (99, 99, 99))}),
    ],
)
def test_volumes_and_sequences(sigmas, options):
    truth = blobs((20, 40, 40))
    blurred = add_noise(ndimage.gaussian_filter(truth, sigmas), 2)
    assert psnr(deblur(blurred, **options).image, truth) > psnr(blurred, truth) + 5


@pytest.mark.parametrize("kind", ["gaussian", "disc", "motion"])
@pytest.mark.parametrize(("size", "sigma"), [(0, 0), (1e-9, 1e30), (200, 0), (200, None)])
def test_extreme_parameters_give_finite_results(kind, size, sigma):
    result = deblur(TRUTH[:20, :30], kind=kind, size=size, sigma=sigma, strength=0.1)
    assert all(np.isfinite(array).all() for array in result.outputs.values())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"psf": [[1, 2], [3]]}, "one length"),
        ({"psf": [1, 2, 1]}, "2 or 3 axes"),
        ({"psf": [[]]}, "2 or 3 axes"),
        ({"psf": [[0, 0]]}, "positive"),
        ({"psf": [[1, -1]]}, "positive"),
        ({"psf": [[np.nan]]}, "finite"),
        ({"psf": [[1]], "kind": "disc"}, "leave out kind"),
        ({"direction": 1}, "motion only"),
        ({"psf": np.ones((3, 3, 3))}, "3-D"),
    ],
)
def test_a_bad_blur_is_refused_with_its_cause(options, cause):
    with pytest.raises(pellucid.PellucidError, match=cause):
        deblur(TRUTH, **options)
