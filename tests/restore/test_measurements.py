"""What a scientist measures in a result is what was in the data."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import restoration

import pellucid
from pellucid.core.filters import psfs
from scenes import specimens
from scenes.measures import rms
from scenes.noises import add_blurred_noise, add_noise
from scenes.pictures import blobs, camera

pytestmark = pytest.mark.slow

DENOISERS = [
    "auto",
    "steerable",
    "patch",
    "learned",
    "adaptive",
    "scale_adaptive",
    "diffusion",
    "quadtree",
    "channel",
]


def covered(result, truth, where):
    return np.mean((np.abs(result.image - truth) <= 1.645 * result.uncertainty)[where])


def cells(seed=0):
    seeds = np.random.default_rng(seed).random((128, 128)) < 0.001
    return 0.2 + 3 * ndimage.gaussian_filter(1.0 * (ndimage.distance_transform_edt(~seeds) < 6), 1)


def magnitude(truth, sigma):
    return np.abs(truth + sigma * np.random.default_rng(0).standard_normal((*truth.shape, 2)) @ [1, 1j])


@pytest.mark.parametrize("photons", [0.1, 0.5, 2])
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_the_sum_of_few_photons_is_kept(photons, dtype):
    truth = photons * cells() / cells().mean()
    given = np.random.default_rng(1).poisson(truth).astype(dtype)
    result = pellucid.enhance(given)
    assert result.image.dtype == dtype
    assert result.image.sum(dtype=float) == pytest.approx(given.sum(dtype=float), rel=0.02)
    assert any("dtype" in warning for warning in result.report["warnings"]) == (dtype == "u2")
    smooth = pellucid.enhance(given, dtype="float32")
    assert (smooth.image.dtype, smooth.report["warnings"]) == (np.float32, [])
    blurs = (ndimage.gaussian_filter(given.astype(float), width) for width in np.geomspace(1, 8, 13))
    assert rms(smooth.image - truth) < 1.05 * min(rms(blur - truth) for blur in blurs)


def test_naming_the_true_law_does_no_harm_to_dense_filaments():
    field = ndimage.gaussian_filter(np.random.default_rng(3).standard_normal((160, 160)), 5)
    truth = 4 + 80 * np.exp(-np.square(5 * field / field.std()))
    given = np.random.default_rng(0).poisson(truth).astype(float)
    named, default = (rms(pellucid.enhance(given, noise=kind).image - truth) for kind in ("poisson", "auto"))
    assert named < 1.05 * default < rms(given - truth)


@pytest.mark.parametrize(("height", "least"), [(5, 0.8), (10, 0.9), (20, 0.97)])
def test_stars_keep_their_flux(height, least):
    given, truth, sky = specimens.stars(height, seed=1)
    result, light = pellucid.enhance(given), truth - sky
    near = light > light.max() / 100
    assert least < (result.image - sky)[near].sum() / light[near].sum() < 1.05
    assert covered(result, truth, light > light.max() / 2) > 0.8


def test_a_flash_of_one_frame_keeps_its_height():
    cell = np.hypot(*np.indices((64, 64)) % 16 - 7.5) < 4.5
    resting = 4.0 + 3 * cell
    truth, flashes = np.tile(resting, (30, 1, 1)), np.zeros((30, 64, 64), bool)
    for index, (row, column) in enumerate(np.ndindex(4, 4)):
        flashes[3 + (7 * index) % 24, 16 * row : 16 * row + 16, 16 * column : 16 * column + 16] = True
    flashes &= cell
    height = 8 * (7 / (cell.sum() / 16)) ** 0.5
    truth += height * flashes
    result = pellucid.enhance(np.random.default_rng(0).poisson(truth).astype(float), axes="TYX")
    assert 0.7 < (result.image - resting)[flashes].mean() / height < 1.1
    assert covered(result, truth, flashes) > 0.75


@pytest.mark.parametrize("background", [0, 40])
@pytest.mark.parametrize("method", ["auto", "steerable"])
def test_the_rician_floor_is_removed(background, method):
    truth = np.repeat([background, 25.0, 150], 64) * np.ones((128, 1))
    result, tissue = pellucid.enhance(magnitude(truth, 25), method, noise="rician"), np.s_[:, 72:120]
    assert result.report["noise"]["rician_sigmas"] == [pytest.approx(25, rel=0.08)]
    assert result.image[tissue].mean() == pytest.approx(25, abs=5)
    assert result.image[:, 140:].mean() == pytest.approx(150, abs=1.5)
    assert covered(result, truth, tissue) > 0.7


def test_auto_suggests_the_rician_law_for_mri_but_not_for_radar():
    truth = np.repeat([0, 25.0, 150], 64) * np.ones((128, 1))
    result = pellucid.enhance(magnitude(truth, 25), effort="fast")
    assert "set noise to rician" in result.report["warnings"][0]
    assert covered(result, truth, truth < 30) > 0.7
    assert pellucid.enhance((truth + 10) * magnitude(0 * truth, 1), effort="fast").report["faults"] == []


@pytest.mark.parametrize("width", [0.3, 1.3])
def test_beads_are_deblurred_without_halos_and_ahead_of_richardson_lucy(width):
    random, truth, psf = (
        np.random.default_rng(2),
        np.zeros((16, 32, 32)),
        psfs.gaussian((2, 1.2, 1.2), (16, 32, 32)),
    )
    truth[tuple(random.integers(4, (12, 28, 28), (8, 3)).T)] = random.uniform(5e3, 3e4, 8)
    truth = ndimage.gaussian_filter(truth, width) + 10
    given = random.poisson(ndimage.convolve(truth, psf)).astype(np.float32)
    image = pellucid.enhance(given, "deblur", axes="ZYX", psf=psf).image
    padded = np.pad(given, 8, "reflect")
    peers = (restoration.richardson_lucy(padded, psf, count, clip=False) for count in (15, 40, 100, 250))
    assert image.min() >= 0
    assert image.sum() == pytest.approx(given.sum(), rel=0.03)
    assert rms(image - truth) < min(rms(peer[8:-8, 8:-8, 8:-8] - truth) for peer in peers)


NOISES = {
    "white": lambda clean, random: add_noise(clean, 20),
    "faint": lambda clean, random: add_noise(clean, 3),
    "blurred": lambda clean, random: add_blurred_noise(clean, 15, 1),
    "counts": lambda clean, random: random.poisson(clean / 8) * 8.0,
    "few counts": lambda clean, random: random.poisson(clean / 400) * 400.0,
    "speckle": lambda clean, random: clean * random.exponential(size=clean.shape),
    "uneven": lambda clean, random: add_noise(clean, np.linspace(5, 40, clean.shape[1])),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("method", DENOISERS)
def test_no_denoiser_ends_further_from_the_truth_or_moves_local_means(method, noise):
    for truth in (camera(128) + 10, blobs((128, 128), width=3)):
        given = NOISES[noise](truth, np.random.default_rng(0))
        image, error = pellucid.enhance(given, method).image, rms(given - truth)
        assert rms(image - truth) <= 1.001 * error
        if method == "channel" and noise in ("few counts", "speckle"):
            continue  # It is asked for the commonest value, which in skewed noise is not the mean.
        moved = (image - given).reshape(4, 32, 4, 32).mean(axis=(1, 3))
        assert rms(moved) < 0.05 * error
