"""Orientation, phase, frequency and texture, against patterns with a known truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pellucid import analyze
from scenes import patterns
from scenes.noises import add_noise
from scenes.patterns import across, degrees_off, disc, missing, polar, wave

angles = st.floats(0, np.pi)
some = settings(max_examples=8)
INSIDE = np.s_[16:-16, 16:-16]


@some
@given(angle=angles, wavelength=st.sampled_from([4, 7, 16]))
def test_a_waves_orientation_tensor_and_summary(angle, wavelength):
    result = analyze(30 * wave((80, 80), wavelength, angle), "orientation", wavelength=wavelength)
    assert degrees_off(result.outputs["angle"], angle)[INSIDE].max() < 1
    normal = np.array([np.sin(angle), np.cos(angle)])
    np.testing.assert_allclose(result.outputs["tensor"][40, 40], 30 * np.outer(normal, normal), atol=0.3)
    assert abs(result.outputs["normal"][40, 40] @ normal) == pytest.approx(1, abs=1e-3)
    assert result.certainty[40, 40] > 0.9 > result.certainty[0, 0]
    assert degrees_off(np.radians(result.outputs["histogram"].argmax()), angle) < 1
    assert result.outputs["histogram"].sum() == pytest.approx(1)
    assert degrees_off(result.report["mean_angle"], angle) < 0.5


@pytest.mark.parametrize(("gaps", "most"), [("fill", 1), ("normalized", 5)])
@pytest.mark.parametrize("angle", [0, 0.4, 2.2])
def test_orientation_with_half_the_samples_missing(gaps, most, angle):
    result = analyze(wave((64, 64), 8, angle), "orientation", mask=missing((64, 64), 0.5), gaps=gaps)
    assert degrees_off(result.outputs["angle"], angle).mean() < most


def test_certainty_is_low_in_noise_and_in_a_hole():
    picture = wave((96, 96), 8, 1)
    picture[:48, :48] = np.nan
    assert analyze(picture, "orientation").certainty[20, 20] < 0.01
    assert analyze(add_noise(np.zeros((96, 96)), 1), "orientation").certainty.mean() < 0.1


def test_angles_are_those_of_space_and_not_of_the_grid():
    squeezed = wave((128, 64), 10, 0.7)[::2]
    assert (
        degrees_off(analyze(squeezed, "orientation", spacing=(0.2, 0.1)).outputs["angle"][32, 32], 0.7) < 0.5
    )


@pytest.mark.parametrize("normal", [(2, -1, 2), (1, 1, -1, 1)])
def test_a_plane_wave_in_three_and_four_dimensions(normal):
    normal = normal / np.linalg.norm(normal)
    outputs = analyze(
        np.cos(1.4 * np.tensordot(normal, np.indices((14,) * len(normal)), 1)), "orientation"
    ).outputs
    middle = (7,) * len(normal)
    assert abs(outputs["normal"][middle] @ normal) > np.cos(np.radians(1))
    assert outputs["plane"][middle] > 0.95
    np.testing.assert_allclose(outputs["plane"] + outputs["line"] + outputs["isotropy"], 1, atol=1e-5)


def test_lines_in_a_volume_meet_haglunds_table():
    volume, ideal, compared = patterns.line_volume()
    outputs = analyze(add_noise(volume, volume[compared].std() / 10**0.5), "orientation").outputs
    assert patterns.tensor_error(outputs["tensor"][compared], ideal[compared]) < 0.13
    assert np.median(outputs["line"][compared]) > 0.7
    tangents = outputs["tangent"][compared]
    assert np.einsum("ni,nij,nj->n", tangents, ideal[compared], tangents).mean() < 0.01


@some
@given(angle=angles)
def test_the_phase_of_lines_and_edges(angle):
    distance, normal = across((49, 49), angle), np.array([np.sin(angle), np.cos(angle)])
    line = np.exp(-(distance**2) / 4)
    bright, dark, edge = (analyze(each, "phase").outputs for each in (line, -line, np.tanh(distance)))
    assert abs(bright["phase"][24, 24]) < 0.02
    assert abs(dark["phase"][24, 24]) > np.pi - 0.02
    rising = np.cos(edge["angle"][24, 24] - angle)
    assert edge["phase"][24, 24] == pytest.approx(-np.pi / 2 * rising, abs=0.02)
    np.testing.assert_allclose(edge["vector"][24, 24] / edge["amplitude"][24, 24], [*-normal, 0], atol=0.03)


def test_the_phase_vector_is_continuous_round_a_disc_where_the_phase_is_not():
    outputs, turn = analyze(disc(96, 30), "phase", wavelength=24).outputs, np.linspace(0, 2 * np.pi, 100)
    rim = tuple(np.rint(48 + 30 * part).astype(int) for part in (np.sin(turn), np.cos(turn)))
    assert np.abs(np.diff(outputs["vector"][rim] / outputs["amplitude"][rim][:, None], axis=0)).max() < 0.4
    assert np.abs(np.diff(outputs["phase"][rim])).max() > 2.5


@pytest.mark.parametrize("sigma", [0, 0.03])
def test_a_dark_dot_in_a_bright_blob_gives_two_intervals(sigma):
    radius = polar(128, (64, 64))[0]
    for blob, dot in ((np.exp(-(radius**2) / 800), np.exp(-(radius**2) / 8)), (disc(128, 30), disc(128, 3))):
        outputs = analyze(add_noise(blob - dot, sigma), "phase").outputs
        assert outputs["intervals"][64, 64] == 2
        assert np.sign(outputs["interval_vectors"][64, 64, :, 2]).tolist() == [-1, 1, 0]
        assert outputs["interval_wavelengths"][64, 64, 1] > 4 * outputs["interval_wavelengths"][64, 64, 0] > 0
        assert analyze(add_noise(blob, sigma), "phase").outputs["intervals"][64, 64] == 1


@pytest.mark.parametrize("wavelength", [3, 6, 12, 24, 48])
def test_frequency_over_four_octaves(wavelength):
    result = analyze(add_noise(wave((144, 144), wavelength, 0.5), 0.05), "frequency", spacing=(0.5, 0.5))
    np.testing.assert_allclose(result.outputs["frequency"][48:-48, 48:-48], 4 * np.pi / wavelength, rtol=0.05)
    assert result.report["mean_wavelength"] == pytest.approx(wavelength / 2, rel=0.05)
    assert result.certainty[72, 72] > 0.85


def test_a_mixture_has_a_wide_band_and_a_low_certainty():
    one, two = (
        analyze(wave((96, 96), 4, 0.5) + size * wave((96, 96), 32, 2), "frequency") for size in (0, 2)
    )
    assert one.report["mean_bandwidth"] < 0.3 < 1 < two.report["mean_bandwidth"]
    assert two.certainty.mean() < one.certainty.mean() / 2


def test_a_textures_outline_does_not_hide_its_frequency():
    patch = disc(128, 40) * (wave((128, 128), 7, 1) - 2)
    assert 7 < 2 * np.pi / analyze(patch, "frequency").outputs["frequency"][64, 64] < 7 * 2**0.5


@pytest.mark.parametrize("radius", [3, 4.2, 6, 12, 24])
def test_size_is_a_discs_diameter(radius):
    outputs = analyze(add_noise((-1) ** int(radius) * 153 * disc(160, radius), 12.8), "frequency").outputs
    assert outputs["size"][80, 80] == pytest.approx(2 * radius, rel=0.06)
    assert outputs["size_certainty"][80, 80] > 0.9 > 0.3 > outputs["size_certainty"][80, 80 + round(radius)]


def test_size_is_a_balls_diameter():
    ball = np.clip(5.5 - np.linalg.norm(np.indices((40,) * 3) - 20, axis=0), 0, 1)
    assert analyze(ball, "frequency").outputs["size"][20, 20, 20] == pytest.approx(10, rel=0.05)


def test_four_textures_of_different_scale():
    grains = [patterns.grain((256, 256), sigma, seed) for seed, sigma in enumerate((0.7, 1.4, 2.8, 5.6))]
    picture, truth, training = patterns.mosaic(grains)
    result = analyze(picture, "texture", training=10 * training)
    right = result.outputs["classes"] == 10 * truth
    assert right.mean() > 0.9
    assert result.certainty[~right].mean() < result.certainty[right].mean() / 2
    assert [entry["number"] for entry in result.report["classes"]] == [10, 20, 30, 40]


@pytest.mark.parametrize("switch", ["directional", "brightness"])
def test_direction_and_brightness_count_only_when_asked(switch):
    first = wave((64, 128), 6, 0.5)
    second = wave((64, 128), 6, 2) if switch == "directional" else first + 1
    truth = 1 + (np.indices(first.shape)[1] >= 64)
    picture, training = add_noise(np.where(truth == 1, first, second), 0.3), np.zeros(first.shape, int)
    training[16:48, 16:40], training[16:48, 88:112] = 1, 2
    asked, unasked = (analyze(picture, "texture", training=training, **{switch: on}) for on in (True, False))
    assert np.mean(asked.outputs["classes"] == truth) > 0.9
    assert unasked.certainty.mean() < asked.certainty.mean() - 0.25
