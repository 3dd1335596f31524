"""The measured model against noise whose model is known."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

import pellucid
from scenes.measures import psnr, rms
from scenes.noises import add_blurred_noise, add_noise
from scenes.pictures import astronaut, blobs, camera, drawing


def restore(noisy, **options):
    return pellucid.enhance(noisy, "steerable", **options)


def measure(noisy, **options):
    report = restore(noisy, **options).report["noise"]
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    return report


def counts(clean, gain, seed=0):
    return np.random.default_rng(seed).poisson(clean / gain) * float(gain)


def speckled(clean, looks):
    return clean * np.random.default_rng(0).gamma(looks, 1 / looks, clean.shape)


def bytes_of(values):
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_white_noise_is_nothing_else(sigma):
    found = measure(add_noise(camera(512), sigma))
    assert (found["model"], found["brightness"], found["variation"]) == ("white", [None], None)
    assert found["clipping"] == [{"low": None, "high": None}]
    np.testing.assert_allclose(found["components"][0]["band_sigmas"], sigma, rtol=0.04)


@pytest.mark.parametrize("widths", [(0.7, 0.7), (1, 1), (2, 2), (0, 1.5)])
def test_blurred_noise_has_the_spectrum_of_its_blur(widths):
    found = measure(add_blurred_noise(camera(), 20, widths))
    assert found["model"] == "correlated"
    assert found["sigma"] == pytest.approx(20, rel=0.08)
    expected = [np.exp(-0.25 / width**2) if width else 0 for width in widths]
    np.testing.assert_allclose(list(found["components"][0]["correlation"].values()), expected, atol=0.09)


def test_correlation_between_slices_is_measured():
    found = measure(add_blurred_noise(blobs((16, 64, 64), width=6), 15, 1))
    assert found["components"][0]["correlation"]["Z"] == pytest.approx(np.exp(-0.25), abs=0.1)


def test_correlated_noise_is_found_on_a_blank_background_and_among_gaps():
    noisy = add_blurred_noise(camera(), 15, 1)
    mask = np.random.default_rng(0).random(noisy.shape) < 0.1
    for found in (measure(np.pad(noisy, 100)), measure(noisy, mask=mask)):
        assert (found["model"], found["sigma"]) == ("correlated", pytest.approx(15, rel=0.16))


@pytest.mark.parametrize("missing", [0, 0.5])
@pytest.mark.parametrize(
    ("law", "noisy", "sigma_at"),
    [
        ("poisson", counts(camera(), 6), lambda level: np.sqrt(6 * level)),
        ("poisson", 255 - counts(camera(), 6), lambda level: np.sqrt(6 * (255 - level))),
        ("speckle", speckled(camera(), 16), lambda level: level / 4),
    ],
    ids=["counts", "negative", "speckle"],
)
def test_the_curve_follows_the_law(law, noisy, sigma_at, missing):
    found = measure(noisy, mask=np.random.default_rng(1).random(noisy.shape) < missing)
    (curve,) = found["brightness"]
    assert found["model"] == law
    np.testing.assert_allclose(curve["sigmas"][2:-2], sigma_at(np.array(curve["levels"][2:-2])), rtol=0.12)


@pytest.mark.parametrize(
    "spoil", [lambda clean: counts(clean, 40), lambda clean: speckled(clean, 1)], ids=["counts", "one look"]
)
def test_the_inverse_is_unbiased(spoil):
    # The algebraic inverse would give 12% too little at one count, and 44% too little at one look.
    truth = np.repeat([40.0, 80, 160, 240], 96) * np.ones((256, 1))
    noisy = spoil(truth)
    result = restore(noisy)
    assert result.report["noise"]["brightness"][0] is not None
    for start in range(0, 384, 96):
        band = np.s_[:, start + 12 : start + 84]
        assert result.image[band].mean() == pytest.approx(noisy[band].mean(), rel=0.03)


@pytest.mark.parametrize("noisy", [counts(camera(), 8), speckled(camera(), 16)], ids=["counts", "speckle"])
def test_uncertainty_follows_brightness(noisy):
    result = restore(noisy)
    for part in (camera() < 60, camera() > 140):
        assert rms((result.image - camera())[part]) == pytest.approx(rms(result.uncertainty[part]), rel=0.35)


def test_one_photon_at_white_is_not_taken_for_a_drawing():
    assert psnr(restore(counts(camera(), 255)).image, camera()) > 16


@pytest.mark.parametrize("options", [{}, {"sigma": 30}])
def test_clipping_leaves_no_bias(options):
    truth = np.repeat([10.0, 128, 245], 80) * np.ones((160, 1))
    result = restore(bytes_of(add_noise(truth, 30)), **options)
    assert result.report["noise"]["clipping"] == [{"low": 0, "high": 255}]
    assert result.report["noise"]["sigma"] == pytest.approx(30, rel=0.05)
    # Clipping moves these means inwards by 7.6.
    assert result.image[:, :70].mean() == pytest.approx(10, abs=1.5)
    assert result.image[:, -70:].mean() == pytest.approx(245, abs=1.5)


def test_counts_of_zero_are_no_clipping():
    assert measure(counts(camera(), 40))["clipping"][0]["low"] is None


def test_slow_variation_is_mapped():
    sigmas = np.linspace(8, 32, 256)
    noisy = add_noise(camera(512)[:256, :256].T, sigmas)
    assert measure(noisy)["variation"] is not None
    found = pellucid.analyze(noisy, "noise").outputs["sigma"]
    np.testing.assert_allclose(found.mean(axis=0)[24:-24], sigmas[24:-24], rtol=0.12)


def test_place_and_brightness_together_give_the_noise_where_they_are_confounded():
    sigmas = np.linspace(8, 32, 256)
    found = pellucid.analyze(add_noise(camera(), sigmas), "noise").outputs["sigma"]
    assert rms(np.log(found / sigmas)) < 0.18


def test_a_still_texture_cancels_between_frames():
    texture = np.broadcast_to(add_noise(np.zeros((64, 64)), 25, seed=1), (8, 64, 64))
    found = measure(add_noise(texture, 5), axes="TYX")
    assert (found["source"], found["sigma"]) == ("frame differences", pytest.approx(5, rel=0.05))


def test_repeated_frames_do_not_hide_the_noise():
    frames = add_noise(blobs((6, 64, 64), width=6), 10).repeat(2, axis=0)
    assert measure(frames, axes="TYX")["sigma"] == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(("frequency", "sigma"), [(0.6, 15), (1, 15)])
def test_waves_are_not_noise(frequency, sigma):
    rings = 50 * np.cos(frequency * np.hypot(*np.mgrid[-99:157, -120:136]))
    found = measure(add_noise(rings, sigma))
    assert (found["model"], found["sigma"]) == ("white", pytest.approx(sigma, rel=0.15))


@pytest.mark.parametrize("frequency", [0.6, 2])
def test_strong_waves_may_hide_faint_noise_but_are_not_harmed(frequency):
    rings = 50 * np.cos(frequency * np.hypot(*np.mgrid[-99:157, -120:136]))
    assert rms(restore(add_noise(rings, 2)).image - rings) < 2.02


@pytest.mark.parametrize("blur", [0, 1.5])
@pytest.mark.parametrize("texture", [data.grass, data.gravel, data.text, data.brick])
def test_texture_is_not_noise(texture, blur):
    clean = ndimage.gaussian_filter(texture(), blur)
    assert rms(restore(clean).image - clean.astype(float)) < 3.2


@pytest.mark.parametrize(
    "clean", [drawing(), drawing() / 3.1, np.add.outer(np.arange(99.0), np.arange(80.0)) / 7]
)
def test_without_noise_every_bit_comes_back(clean):
    np.testing.assert_array_equal(restore(clean).image, clean)


def test_blank_areas_stay_blank():
    noisy = np.pad(counts(camera(128), 6) + 20, 40)
    image = restore(noisy).image
    assert not image[noisy == 0].any()
    assert psnr(image[40:-40, 40:-40] - 20, camera(128)) > psnr(counts(camera(128), 6), camera(128)) + 5


@settings(max_examples=6)
@given(
    noisy=st.sampled_from(
        [
            counts(astronaut(128), 6),
            speckled(camera(), 9),
            add_blurred_noise(camera(), 15, 1).astype(float),
            np.clip(add_noise(camera(), np.linspace(8, 40, 256)), 0, 255).astype(float),
        ]
    ),
    scale=st.sampled_from([1e-9, 3.7, 1e9]),
    offset=st.sampled_from([-300, 1e6]),
)
def test_units_do_not_matter_to_any_model(noisy, scale, offset):
    # With this offset, 0 is far away and clips nothing.
    usual = restore(noisy + 1000).image - 1000
    assert rms(restore(scale * (noisy + offset)).image / scale - offset - usual) < 0.05


def test_a_given_sigma_alone_is_white_and_with_a_model_its_size():
    noisy = counts(camera(), 6)
    alone, named = measure(noisy, sigma=20), measure(noisy, sigma=20, noise="poisson")
    assert (alone["model"], alone["measured"], alone["sigma"]) == ("white", False, pytest.approx(20))
    assert (named["model"], named["sigma"]) == ("poisson", pytest.approx(20))


@pytest.mark.parametrize("kind", ["white", "correlated", "poisson", "speckle"])
def test_a_named_model_is_used(kind):
    assert measure(counts(camera(), 6), noise=kind)["model"] == kind


def test_strength_scales_the_effect_but_not_the_report():
    noisy = counts(camera(), 6)
    results = [restore(noisy, strength=strength) for strength in (0, 0.01, 0.5, 1, 2)]
    changes = [rms(result.image - noisy) for result in results]
    assert changes[0] == 0
    assert changes[1] < 0.05
    assert changes == sorted(set(changes))
    assert all(result.report["noise"] == results[0].report["noise"] for result in results)
