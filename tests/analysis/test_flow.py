import numpy as np
import pytest
from scipy import ndimage

from pellucid import InvalidInputError, analyze
from pellucid.core.features.motion.constraints import constraint_sums
from scenes.noises import add_noise
from scenes.patterns import across, angular_error, grain, missing, moving, wave
from scenes.pictures import camera

GROUND = 40 * (grain((160, 160), 1.5) + grain((160, 160), 4, 1))


def flow(clip, **options):
    return analyze(clip, "flow", axes="TYX", **options)


def errors(result, truth, frame=2):
    return np.linalg.norm(result.outputs["flow"][frame] - truth, axis=-1)


def test_the_kernel_agrees_with_plain_interpolation():
    random = np.random.default_rng(0)
    frames, motion = (
        random.random((2, 3, 16, 18), np.float32),
        random.uniform(-1, 1, (2, 3, 16, 18)).astype("f4"),
    )
    places, terms = np.indices((16, 18)), 0
    for channel in frames:
        after, before = (
            ndimage.map_coordinates(channel[1 + k], places + k * motion[:, 1], prefilter=False)
            for k in (1, -1)
        )
        y, x = (
            np.gradient(ndimage.convolve1d(channel[1], np.array([1, 4, 1]) / 6, 1 - axis), axis=axis)
            for axis in (0, 1)
        )
        t = (after - before) / 2
        terms += np.stack([np.ones_like(t), y, x, t, y * y, y * x, x * x, y * t, x * t, t * t]) / 2
    expected = terms.reshape(10, 8, 2, 9, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(
        constraint_sums(frames, None, motion)[:, 1, 2:-2, 2:-2], expected[:, 2:-2, 2:-2], atol=1e-6
    )


@pytest.mark.parametrize("drift", [(0, 0), (0.1, -0.2), (-1.3, 2), (3.6, 4.8)])
def test_drift_up_to_six_pixels_a_frame(drift):
    clip, truth = moving(GROUND, 64, 5, drift=drift)
    result = flow(add_noise(clip, 2))
    assert result.outputs["flow"].shape == (5, 64, 64, 2)
    assert max(errors(result, truth, frame).mean() for frame in (0, 2, 4)) < 0.03
    assert result.report["mean_flow"] == pytest.approx(dict(zip("yx", drift, strict=True)), abs=0.01)


@pytest.mark.parametrize("rate", [0.03, 0.04j, -0.03 + 0.03j])
def test_zoom_and_rotation_of_a_photograph(rate):
    clip, truth = moving(camera().astype(float), 128, 5, rate=rate)
    result = flow(add_noise(clip, 3))
    off, certainty = angular_error(result.outputs["flow"][2], truth), result.certainty[2]
    assert off.mean() < 1.5
    assert off[certainty > np.quantile(certainty, 0.79)].mean() < min(0.85, off.mean())


def test_a_fine_grating_is_not_aliased_at_coarse_scales():
    clip, truth = moving(wave((160, 160), 5, 0.3) + wave((160, 160), 5.5, 1.7), 96, 5, drift=(0.6, -1))
    assert errors(flow(clip), truth).mean() < 0.02


def test_two_frames_gaps_and_flicker():
    clip, truth = moving(GROUND, 48, 5, drift=(1, -0.5))
    assert errors(flow(clip[:2]), truth, 0).mean() < 0.03
    assert errors(flow(clip, mask=missing(clip.shape, 0.3)), truth).mean() < 0.05
    assert errors(flow(clip + np.array([0, 9, -20, 30, 4])[:, None, None]), truth).mean() < 0.03


def test_a_straight_edge_shows_only_its_normal_flow():
    result = flow(add_noise(np.array([np.tanh((across((64, 64), 0.5) - t) / 2) for t in range(-2, 3)]), 0.02))
    np.testing.assert_allclose(
        result.outputs["normal_flow"][2, 32, 32], [np.sin(0.5), np.cos(0.5)], atol=0.02
    )
    assert result.outputs["normal_flow_certainty"][2, 32, 32] > 0.9 > 0.1 > result.certainty[2, 32, 32]


def test_certainty_falls_at_an_outline_and_in_noise():
    clip = np.concatenate([moving(GROUND, 48, 5)[0], moving(GROUND.T, 48, 5, drift=(2, 0))[0]], axis=2)
    result = flow(clip)
    assert result.certainty[2, 24, [20, 76]].min() > 0.9 > 0.5 > result.certainty[2, 24, 48]
    assert flow(add_noise(np.zeros((5, 48, 48)), 1)).certainty.mean() < 0.1


@pytest.mark.parametrize(("rate", "centre"), [(0.02, (30, 61)), (-0.01, (100, 20))])
def test_the_focus_of_expansion(rate, centre):
    clip = add_noise(moving(GROUND, 96, 5, rate=rate, centre=centre)[0], 3)
    focus = flow(clip, focus=True).report["focus"]
    assert np.hypot(focus["y"] - centre[0], focus["x"] - centre[1]) < 0.96
    assert focus["approaching"] == (rate > 0)


def test_a_rotation_has_no_focus():
    report = flow(moving(GROUND, 64, 5, rate=0.02j)[0], focus=True).report
    assert report["focus"] is None
    assert "no focus" in report["warnings"][0]


@pytest.mark.parametrize("is_sideways", [True, False])
def test_what_moves_half_as_fast_is_twice_as_far(is_sideways):
    near, far = (
        moving(GROUND, 96, 5, **({"drift": (0, 2 * k)} if is_sideways else {"rate": 0.03 * k}))[0]
        for k in (1, 0.5)
    )
    result = flow(np.concatenate([near[:, :48], far[:, 48:]], axis=1), depth=True)
    depth = result.outputs["depth"][2]
    assert np.median(depth[70:90]) / np.median(depth[6:26]) == pytest.approx(2, rel=0.03)
    assert (result.report["focus"] is None) == is_sideways


def test_a_stack_is_taken_as_time_and_a_still_is_refused():
    assert "Z was taken as time" in analyze(moving(GROUND, 24, 3)[0], "flow").report["warnings"][-1]
    with pytest.raises(InvalidInputError, match=r"needs 3-D.*two or more frames"):
        analyze(GROUND, "flow")
