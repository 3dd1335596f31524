"""Gradient, symmetry, spectrum, lines, edges and noise, against patterns with a known truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pellucid import analyze
from scenes import patterns
from scenes.noises import add_noise
from scenes.patterns import across, degrees_off, missing, polar, segment
from scenes.pictures import camera

angles = st.floats(0, np.pi)
some = settings(max_examples=6)


@some
@given(seed=st.integers(0, 999), shape=st.sampled_from([(60, 70), (12, 16, 20)]))
def test_the_gradient_of_a_linear_field_is_exact_with_nine_tenths_missing(seed, shape):
    slopes, spacing = np.random.default_rng(seed).normal(size=len(shape)), (2.0, 0.5, 0.25)[-len(shape) :]
    field = 1000 + np.tensordot(slopes * spacing, np.indices(shape), 1)
    field[missing(shape, 0.9, seed)] = field[..., :20, :15] = np.nan
    result = analyze(field, "gradient", spacing=spacing)
    np.testing.assert_allclose(
        result.outputs["gradient"], np.broadcast_to(slopes, (*shape, len(shape))), atol=2e-4
    )
    assert result.certainty[..., 0, 0].max() < 0.01 < result.certainty.max()


@pytest.mark.parametrize("axes", ["YXC", "XYC"])
def test_divergence_and_curl_whatever_the_order_of_the_axes(axes):
    y, x = np.indices((40, 50))
    field = np.stack([0.3 * y + 0.5 * x, 0.1 * x - 0.2 * y], axis=-1)
    field[missing(y.shape, 0.9)] = np.nan
    outputs = analyze(
        field if axes == "YXC" else field.swapaxes(0, 1)[..., ::-1], "gradient", axes=axes
    ).outputs
    np.testing.assert_allclose(outputs["divergence"], 0.4, atol=1e-4)
    np.testing.assert_allclose(outputs["curl"], 0.7, atol=1e-4)


def test_the_curl_of_a_rigid_rotation_is_twice_its_axis():
    axis, places = np.array([0.1, -0.2, 0.3]), np.moveaxis(np.indices((6, 7, 8)), 0, -1)[..., ::-1]
    outputs = analyze(np.cross(axis, places)[..., ::-1], "gradient", axes="ZYXC").outputs
    np.testing.assert_allclose(outputs["curl_vector"][3, 3, 3], 2 * axis[::-1], atol=1e-5)
    np.testing.assert_allclose(outputs["divergence"], 0, atol=1e-5)


@pytest.mark.parametrize(
    ("rings", "arms", "pattern", "angle"),
    [
        (10, 0, "circle", 0),
        (0, 10, "star", np.pi),
        (7, 7, "spiral", np.pi / 2),
        (7, -7, "spiral", -np.pi / 2),
    ],
)
def test_circles_stars_and_spirals_are_found_and_told_apart(rings, arms, pattern, angle):
    radius, turn = polar(96, (44, 51))
    report = analyze(add_noise(np.cos(rings * np.log(radius + 0.01) + arms * turn), 0.2), "symmetry").report
    (found,) = report["centres"]
    assert (found["y"], found["x"], found["pattern"]) == (44, 51, pattern)
    assert abs(np.exp(1j * found["angle"]) - np.exp(1j * angle)) < 0.1


@some
@given(angle=angles)
def test_symmetry_is_near_silent_on_a_straight_edge(angle):
    outputs = analyze(np.tanh(across((80, 80), angle, (35, 42))), "symmetry").outputs
    assert max(outputs["certainty"].max(), outputs["parabolic_certainty"].max()) < 0.1


def test_a_corner_is_no_star_and_points_outwards():
    outputs = analyze(np.indices((80, 80)).min(axis=0) >= 40, "symmetry").outputs
    np.testing.assert_allclose(outputs["corners"][:, :3], [[40, 40, -0.75 * np.pi]], atol=1)
    assert outputs["parabolic"][40, 40] == pytest.approx(-0.75 * np.pi, abs=0.05)
    assert len(outputs["centres"]) == 0


@pytest.mark.parametrize("shape", [(1, 256), (48, 64)])
def test_two_close_sinusoids_with_half_the_samples_missing(shape):
    turns, middle = 2 * np.pi * np.indices(shape)[1] / shape[1], (shape[0] // 2, shape[1] // 2)
    result = analyze(
        5 + 2 * np.cos(10 * turns) + np.cos(12 * turns + 1), "spectrum", mask=missing(shape, 0.5)
    )
    spectrum = result.outputs["spectrum"]
    np.testing.assert_allclose(spectrum[middle[0], middle[1] + 9 :][:5], [0, 2, 0, 1, 0], atol=0.01)
    assert np.sort(spectrum, axis=None)[-5] < 0.01
    np.testing.assert_allclose(
        result.outputs["peaks"], [[0, 20 * np.pi / shape[1], 2], [0, 24 * np.pi / shape[1], 1]], atol=0.01
    )
    assert result.report["means"] == [pytest.approx(5, abs=0.01)]


@pytest.mark.parametrize("phase", [0, 1.5, 3])
def test_close_sinusoids_between_bins_do_not_bend_each_other(phase):
    turns = 2 * np.pi * np.arange(256)[None] / 256
    both = 2 * np.cos(20.3 * turns) + 1.5 * np.cos(22.4 * turns + phase)
    peaks = analyze(both, "spectrum", mask=missing(both.shape, 0.5)).outputs["peaks"]
    np.testing.assert_allclose(peaks[:, 1] * 128 / np.pi, [20.3, 22.4], atol=0.02)
    np.testing.assert_allclose(peaks[:, 2], [2, 1.5], rtol=0.1)


def test_a_peak_between_bins_is_placed_in_the_callers_units():
    y, x = np.indices((64, 80))
    picture = add_noise(3 * np.cos(-0.83 * y + 0.51 * x), 0.5)
    result = analyze(picture, "spectrum", mask=missing(y.shape, 0.5), spacing=(2, 0.5))
    (peak,) = result.report["peaks"]
    assert peak == pytest.approx({"frequency_y": -0.415, "frequency_x": 1.02, "amplitude": 3}, rel=0.03)
    assert result.certainty.max() > 0.99 > 0.3 > np.median(result.certainty)


def test_the_spectrum_of_complete_data_is_its_fourier_transform():
    picture = camera(32)[:, :27]
    expected = np.fft.fftshift(2 * np.abs(np.fft.fft2(picture - picture.mean(), norm="forward")))
    np.testing.assert_allclose(analyze(picture, "spectrum").outputs["spectrum"], expected, atol=1e-4)


@some
@given(angle=angles, through=st.sampled_from([(47.5, 47.5), (40, 58)]), is_edge=st.booleans())
def test_a_line_in_noise_is_found_once_also_through_the_middle(angle, through, is_edge):
    distance = across((96, 96), angle, through)
    picture = np.clip(distance + 0.5, 0, 1) if is_edge else np.exp(-(distance**2) / 2)
    (line,) = analyze(add_noise(picture, 0.3), "lines").report["lines"]
    assert degrees_off(line["angle"], angle) < 1
    for end in "01":
        assert (
            abs(np.subtract((line[f"y{end}"], line[f"x{end}"]), through) @ (np.sin(angle), np.cos(angle))) < 1
        )


def test_a_line_through_the_first_sample_is_found_once():
    (line,) = analyze(add_noise(segment((96, 96), (0, 0), (95, 70)), 0.2), "lines").report["lines"]
    assert abs(line["distance"]) < 1


def test_segments_end_where_they_do_and_are_drawn():
    truth = [((20, 10), (20, 60)), ((20, 90), (20, 120)), ((40, 20), (110, 100)), ((110, 30), (50, 90))]
    picture = np.max([segment((128, 128), *ends) for ends in truth], axis=0)
    result = analyze(add_noise(picture, 0.1), "lines")
    found = result.outputs["lines"][:, :4]
    assert len(found) == len(truth)
    for start, stop in truth:
        assert (
            min(np.abs(found - ends).max(axis=1).min() for ends in ((*start, *stop), (*stop, *start))) < 2.5
        )
    assert result.outputs["overlay"][20, 30].tolist() == [255, 48, 48]
    assert result.certainty[20, 30] > 0.5 > result.certainty[20, 75] == 0
    assert analyze(add_noise(np.zeros((128, 128)), 1), "lines").outputs["lines"].shape == (0, 9)


def test_edges_at_0_db_rank_better_than_sobels():
    clean = camera()
    noisy, truth = add_noise(clean, clean.std()), patterns.edges_and_flats(clean)
    own, peer = (
        patterns.area_under_roc(each, *truth)
        for each in (analyze(noisy, "edges").outputs["edges"], patterns.sobel(noisy))
    )
    assert own > max(peer + 0.05, 0.9)


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_white_noise_is_measured(sigma):
    result = analyze(add_noise(camera(), sigma), "noise")
    assert result.report["noise"]["model"] == "white"
    assert result.report["sigma"] == pytest.approx(sigma, rel=0.05)
    np.testing.assert_allclose(result.outputs["sigma"], sigma, rtol=0.05)


def test_the_map_of_sigma_follows_photon_noise():
    light = np.broadcast_to(np.linspace(20, 400, 256), (256, 256))
    sigma = analyze(np.random.default_rng(0).poisson(light), "noise").outputs["sigma"]
    np.testing.assert_allclose(sigma.mean(axis=0)[16:-16], np.sqrt(light[0, 16:-16]), rtol=0.1)
