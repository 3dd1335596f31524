import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import pellucid
from scenes.measures import psnr, rms
from scenes.noises import add_noise
from scenes.pictures import astronaut, blobs, camera

KINDS = ["linear", "perona_malik", "anisotropic", "coherence"]


def diffuse(data, **params):
    return pellucid.enhance(data, "diffusion", **params)


@pytest.mark.parametrize("sigma", [0, 10])
@pytest.mark.parametrize(("shape", "spacing"), [((50, 61), (1, 1)), ((12, 20, 21), (2, 1, 1))])
def test_linear_diffusion_is_a_gaussian(shape, spacing, sigma):
    data = add_noise(blobs(shape), sigma)
    expected = ndimage.gaussian_filter(data, 3 / np.array(spacing), truncate=6)
    np.testing.assert_allclose(
        diffuse(data, kind="linear", time=9, spacing=spacing).image, expected, atol=2e-3
    )


@pytest.mark.parametrize("kind", ["perona_malik", "anisotropic"])
def test_with_an_endless_contrast_the_others_are_linear_too(kind):
    data = blobs((50, 61))
    image = diffuse(data, kind=kind, time=16, contrast=1e9).image
    assert np.abs(image - ndimage.gaussian_filter(data, 4)).max() < 0.3


@settings(max_examples=40)
@given(
    kind=st.sampled_from(KINDS),
    shape=st.sampled_from([(14, 17), (4, 6, 7)]),
    time=st.sampled_from([None, 0, 1e-300, 3, 1000]),
    iterations=st.sampled_from([1, 30]),
    contrast=st.sampled_from([None, 1e-300, 5, 1e300]),
    relaxation=st.sampled_from([None, 0, 50]),
    diffusivity=st.sampled_from(["rational", "exponential"]),
    sigma=st.sampled_from([None, 0, 1e-30, 1e300]),
    thickness=st.sampled_from([1, 1e-9, 1e9]),
)
def test_every_accepted_parameter_is_stable_and_conserves_the_mean(shape, thickness, **params):
    data = add_noise(blobs(shape), 30)
    result = diffuse(data, spacing=(thickness,) + (1,) * (len(shape) - 1), **params)
    assert result.image.mean() == pytest.approx(data.mean(), abs=2e-3)
    assert result.image.std() <= data.std() * (1 + 1e-5)
    assert np.isfinite(result.uncertainty).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_mean_is_conserved_under_photon_noise(kind):
    counts = np.random.default_rng(0).poisson(camera(128) / 8).astype(np.float32)
    assert diffuse(counts, kind=kind).image.mean() == pytest.approx(counts.mean(), rel=1e-5)


def test_each_step_of_adaptation_gains():
    clean = camera()
    linear, stopped, steered = (
        psnr(diffuse(add_noise(clean, 25), kind=kind).image, clean) for kind in KINDS[:3]
    )
    assert linear + 1 < stopped < steered - 0.3
    assert steered > 28


def test_colour_loses_its_noise_where_brightness_is_busy():
    clean = astronaut(160)
    noisy = add_noise(clean, 25)
    assert psnr(diffuse(noisy).image, clean) > psnr(diffuse(noisy, independent="C").image, clean) + 1


def test_coherence_closes_a_break_in_ridges_and_keeps_their_contrast():
    y, x = np.indices((80, 80))
    ridges = (100 * np.cos((0.8 * x + 0.6 * y) * 2 * np.pi / 9)).astype(np.float32)
    scar = np.abs(0.8 * y - 0.6 * x - 8) < 1
    error = (diffuse(np.where(scar, 0, ridges), kind="coherence").image - ridges)[12:-12, 12:-12]
    assert rms(error[scar[12:-12, 12:-12]]) < 0.35 * rms(ridges)
    assert rms(error) < 0.15 * rms(ridges)


def test_the_report_gives_settings_that_repeat_the_result():
    noisy = add_noise(camera(96), 20)
    first = diffuse(noisy, noise="white")
    np.testing.assert_allclose(diffuse(noisy, **first.report["diffusion"]).image, first.image, atol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_a_strength_of_zero_changes_nothing(kind):
    noisy = add_noise(camera(32), 20)
    np.testing.assert_array_equal(diffuse(noisy, kind=kind, strength=0).image, noisy)


def test_a_parameter_without_effect_is_pointed_out():
    (warning,) = diffuse(camera(16), kind="linear", contrast=3).report["warnings"]
    assert "contrast has no effect on linear" in warning
