import numpy as np
import pytest

import pellucid
from pellucid.core.quadtree import generate
from scenes.measures import calibrate, psnr, rms
from scenes.noises import add_noise
from scenes.pictures import astronaut, blobs, camera

KINDS = ("invariant", "interstitial", "variant", "anisotropic")


def quadtree(data, kind="variant", **options):
    return pellucid.enhance(data, "quadtree", kind=kind, **options)


def test_each_kind_is_ahead_of_the_last_and_knows_its_error():
    clean = camera()
    results = [quadtree(add_noise(clean, 25), kind) for kind in KINDS]
    assert np.diff([psnr(result.image, clean) for result in results]).min() > 0.5
    for result in results:
        assert 0.86 < calibrate(result.image - clean, result.uncertainty).coverage < 0.96


def test_the_uncertainty_is_the_true_error_on_the_model():
    clean = generate([10] * 9)
    result = quadtree(add_noise(clean, 20, seed=1), "invariant", sigma=20)
    assert rms(result.uncertainty) == pytest.approx(rms(result.image - clean), rel=0.02)


def test_interstitial_nodes_remove_the_blocks():
    noisy = add_noise(np.add.outer(np.arange(256), np.arange(256)), 40)

    def steps_between_blocks_over_those_within(kind):
        steps = np.diff(quadtree(noisy, kind).image)
        return rms(steps[:, 7::8]) / rms(steps[:, 3::8])

    assert steps_between_blocks_over_those_within("invariant") > 1.6
    assert steps_between_blocks_over_those_within("interstitial") < 1.25


def test_the_anisotropic_kind_is_cleaner_along_an_edge():
    y, x = np.mgrid[:160, :160]
    distance = np.hypot(y - 80, x - 80) - 55
    clean = 128 + 60 * np.tanh(distance)
    variant, anisotropic = (
        rms((quadtree(add_noise(clean, 25), kind).image - clean)[abs(distance) < 3]) for kind in KINDS[2:]
    )
    assert anisotropic < 0.9 * variant


def test_colours_gain_from_sharing_one_activity():
    clean = astronaut()
    noisy = add_noise(clean, 25)
    assert psnr(quadtree(noisy).image, clean) > psnr(quadtree(noisy, independent="C").image, clean) + 1


def test_a_volume_gains_from_its_third_axis():
    clean = blobs((32, 48, 48), width=6)
    noisy = add_noise(clean, 40)
    assert psnr(quadtree(noisy).image, clean) > psnr(quadtree(noisy, independent="Z").image, clean) + 0.5


def test_the_last_row_of_an_odd_picture_is_smoothed_like_the_rest():
    image = quadtree(add_noise(np.zeros((129, 129)), 10)).image
    assert max(rms(image[-1]), rms(image[:, -1])) < 1.5


@pytest.mark.parametrize("kind", KINDS)
def test_gaps_are_filled_and_doubted(kind):
    clean = camera(128)
    mask = np.random.default_rng(1).random(clean.shape) < 0.5
    mask[40:60, 40:60] = True
    result = quadtree(add_noise(clean, 5), kind, mask=mask)
    assert psnr(result.image, clean) > 20
    assert result.uncertainty[50, 50] > 2 * np.median(result.uncertainty[~mask])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sigma", [0, 1e-300, 1e300])
def test_extremes_stay_finite(kind, sigma):
    data = add_noise(camera(32), 5)
    data[3, 4] = 1e30
    certainty = np.geomspace(1e-38, 1e-3, data.size).reshape(data.shape)
    for options in ({}, {"certainty": certainty}):
        result = quadtree(data, kind, sigma=sigma, **options)
        assert all(np.isfinite(array).all() for array in result.outputs.values())


def test_the_anisotropic_kind_refuses_a_volume():
    with pytest.raises(pellucid.PellucidError, match="independent"):
        quadtree(np.zeros((8, 8, 8)), "anisotropic")
