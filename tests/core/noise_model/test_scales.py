"""Data that spans decades, and data of many bands."""

import numpy as np
import pytest

import pellucid
from scenes.measures import rms
from scenes.pictures import blobs, camera

POWER = 10 ** np.add.outer(np.zeros(160), np.repeat([-3.0, -2, -1, 0, 1], 48))


@pytest.mark.parametrize("looks", [1, 4])
def test_speckle_over_decades_is_removed_without_bias(looks):
    speckled = POWER * np.random.default_rng(0).gamma(looks, 1 / looks, POWER.shape)
    result = pellucid.enhance(speckled)
    assert result.report["plan"][0]["params"]["profile"]["logarithm"]
    ratios = (result.image / POWER).reshape(160, 5, 48)[..., 6:-6]
    np.testing.assert_allclose(
        ratios.mean(axis=(0, 2)), (speckled / POWER).reshape(160, 5, 48).mean(axis=(0, 2)), atol=0.05
    )
    assert rms(ratios - 1) < 0.25 / looks**0.5
    assert result.report["noise"]["model"] == "speckle"


def test_the_noise_over_decades_is_reported_in_the_callers_units():
    speckled = POWER * np.random.default_rng(0).gamma(16, 1 / 16, POWER.shape)
    found = pellucid.analyze(speckled, "noise")
    assert found.report["sigma"] == pytest.approx(rms(POWER) / 4, rel=0.15)
    np.testing.assert_allclose(
        np.median((found.outputs["sigma"] / POWER).reshape(160, 5, 48), (0, 2)), 0.25, rtol=0.25
    )


def test_counts_and_clean_pictures_keep_a_linear_scale():
    for given in (np.random.default_rng(0).poisson(1000 * POWER), camera()):
        assert "logarithm" not in pellucid.analyze(given, "noise").report["profile"]


def test_each_bands_noise_is_read_under_any_texture():
    random = np.random.default_rng(0)
    cube = random.normal(0, 30, (64, 64, 3)) @ random.random((3, 30)) + blobs((64, 64))[..., None]
    sigmas = np.geomspace(1, 4, 30)
    found = pellucid.analyze(random.normal(cube, sigmas), "noise", axes="YXC").report["noise"]
    assert np.median(found["channel_sigmas"] / sigmas) == pytest.approx(1.04, abs=0.04)
    np.testing.assert_allclose(found["channel_sigmas"], sigmas, rtol=0.3)
