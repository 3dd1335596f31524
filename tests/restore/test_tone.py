import numpy as np
import pytest
from skimage import color, data

import pellucid
from pellucid.core.srgb import decoded, encoded
from pellucid.core.tone import rendering, settings
from scenes.blurs import as_bytes
from scenes.measures import psnr, rms
from scenes.noises import add_noise

PICTURE = data.astronaut()[::2, ::2]
OFF = dict.fromkeys(settings.Tones._fields, False)


def tone(given, **options):
    return pellucid.enhance(given, "tone", **options)


def only(given, **options):
    return tone(given, **OFF | options)


def with_light(picture, gains):
    return as_bytes(255 * encoded(decoded(picture / 255) * gains))


def test_with_all_turned_off_nothing_changes():
    for options in (OFF, {"strength": 0}):
        np.testing.assert_array_equal(tone(PICTURE // 4, **options).image, PICTURE // 4)


def test_given_settings_have_their_closed_forms():
    ramp = np.tile(np.linspace(0, 1, 64), (8, 1))
    light = decoded(ramp)
    np.testing.assert_allclose(only(ramp, exposure=-1).image, encoded(light / 2), atol=1e-4)
    np.testing.assert_allclose(only(ramp, exposure=2).image, encoded(4 * light / (1 + 3 * light)), atol=1e-4)
    np.testing.assert_allclose(only(ramp, levels=[0.2, 0.7]).image, ((ramp - 0.2) * 2).clip(0, 1), atol=1e-4)
    grey = np.full((8, 8, 3), 0.5)
    np.testing.assert_allclose(
        only(grey, white_balance=[2, 1, 0.5]).image, encoded(decoded(grey) * [2, 1, 0.5]), atol=1e-4
    )


def test_the_kernel_agrees_with_numpy():
    sample, tones = np.random.default_rng(0).random((3, 500)) ** 2, settings.Tones((0.8, 1, 0.6), 2.5)
    plane = sample.astype(np.float32).reshape(3, 20, 25)
    rendering.render(plane, np.zeros_like(plane), tones, 4)
    np.testing.assert_allclose(
        plane.reshape(3, -1),
        settings.exposed(settings.as_rendered(sample, tones.white_balance), 2.5),
        atol=1e-3,
    )


@pytest.mark.parametrize(
    ("spoilt", "least"),
    [
        (with_light(PICTURE, 1 / 20), 20),
        (as_bytes(PICTURE * 0.5 + 60), 24),
        (with_light(PICTURE, [1, 0.7, 0.4]), 24),
    ],
)
def test_a_dark_faded_or_tinted_picture_is_mended(spoilt, least):
    assert psnr(tone(spoilt).image, PICTURE) > max(least, psnr(spoilt, PICTURE) + 3)


def test_a_good_photograph_and_a_screenshot_are_left_nearly_alone():
    assert psnr(tone(PICTURE).image, PICTURE) > 35
    page = np.full((100, 100, 3), (30, 35, 60), np.uint8)
    page[40:44, 10:90] = 230
    np.testing.assert_array_equal(tone(page).image, page)


def test_only_the_white_balance_shifts_hues():
    given = with_light(PICTURE, 1 / 10) / 255
    before, after = (
        color.rgb2hsv(each) for each in (given, tone(given, white_balance=False, local_contrast=1).image)
    )
    turns = np.abs((after[..., 0] - before[..., 0] + 0.5) % 1 - 0.5)
    assert after[..., 2].mean() > 1.5 * before[..., 2].mean()
    assert turns[(before[..., 1] > 0.1) & (after[..., 1] > 0.1)].max() < 1e-3


def test_local_contrast_strengthens_texture_and_casts_no_halo():
    step = np.where(np.arange(256) < 128, 0.25, 0.7) * np.ones((64, 1))
    np.testing.assert_allclose(only(step, local_contrast=1).image, step, atol=1e-4)
    texture = 0.01 * np.sin(np.arange(256) / 1.5)
    assert rms(only(step + texture, local_contrast=1).image - step) == pytest.approx(
        1.9 * rms(texture), rel=0.1
    )


def test_a_clip_is_steady():
    frames = np.array([data.camera()[100:200, 150:300] // 4] * 6)
    frames[3:, :, :40] = 255
    made = tone(frames, axes="TYX").image
    assert made[0].mean() > 1.3 * frames[0].mean()
    assert not np.ptp(made[:, :, 80:], axis=0).any()


def test_the_uncertainty_goes_through_the_curve():
    truth = np.tile(np.linspace(0.05, 0.9, 200), (200, 1))
    result = only(add_noise(truth, 0.004), exposure=3)
    errors = result.image - only(truth, exposure=3).image
    for columns in (np.s_[:, :30], np.s_[:, -30:]):
        assert rms(result.uncertainty[columns]) == pytest.approx(rms(errors[columns]), rel=0.1)


@pytest.mark.parametrize("options", [{"levels": [0.5, 0.5]}, {"exposure": 11}, {"white_balance": [1, 0, 1]}])
def test_impossible_settings_are_refused(options):
    with pytest.raises(pellucid.InvalidParameterError, match=next(iter(options))):
        tone(PICTURE, **options)


def test_a_dark_warm_scene_does_not_turn_blue():
    picture = data.astronaut()[:340, 50:390]
    made = pellucid.enhance(np.rint(picture * [0.36, 0.3, 0.24]).astype(np.uint8), "tone").image
    red, green, blue = made[120:135, 140:160].mean(axis=(0, 1))  # A cheek.
    assert red > green > blue
