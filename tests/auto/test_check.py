"""What the check upholds and turns down, and what is then done."""

import numpy as np
import pytest

import pellucid
from pellucid.core.repairs.check import is_a_fault
from scenes import zoo
from scenes.measures import rms
from scenes.noises import add_noise, with_salt_and_pepper, with_stripes
from scenes.pictures import blobs, camera

Y, X = np.indices((256, 256))
SCENE, WAVE = add_noise(blobs(Y.shape, width=12), 3), 10 * np.cos(0.8 * Y + 1.3 * X)
IS_BRIGHT = blobs(Y.shape, width=12) > 125
SPECKS = 80 * (np.random.default_rng(0).random(Y.shape) < 0.01)
BUSY = add_noise(SCENE, 25 * (X > 128))


@pytest.mark.parametrize(
    ("given", "taken", "expected"),
    [
        (SCENE + WAVE, WAVE, True),
        (SCENE + SPECKS, SPECKS, True),
        (np.minimum(SCENE + WAVE, 150), WAVE, True),
        (SCENE + WAVE * IS_BRIGHT, WAVE * IS_BRIGHT.mean(), False),
        (SCENE + WAVE * np.where(IS_BRIGHT, 1, 0.2), 0.7 * WAVE, False),
        (BUSY + SPECKS * (X > 128), SPECKS * (X > 128), False),
        (SCENE, 0, False),
    ],
    ids=["wave", "specks", "saturated", "print", "projected", "glints", "nothing"],
)
def test_a_fault_is_what_does_not_follow_the_scene(given, taken, expected):
    assert is_a_fault(np.float32(given)[None], np.float32(given - taken)[None], None) == expected


def test_an_honest_result_passes_without_a_warning():
    report = pellucid.enhance(add_noise(camera(128), 10)).report
    assert (report["check"], report["warnings"]) == ("What was removed looks like the noise.", [])
    assert report["residual"]["size"] == pytest.approx(0.85, abs=0.15)


@pytest.mark.parametrize(("name", "reason"), [("weave/faint", "repeats"), ("wrapped_phase/strong", "wrap")])
def test_a_plan_that_fails_gives_way_with_a_warning_and_a_wide_uncertainty(name, reason):
    case = zoo.case(name)
    result = case.enhanced()
    (warning,) = result.report["warnings"]
    assert reason in warning
    assert warning in result.report["check"]
    np.testing.assert_array_equal(result.image, case.given)
    assert rms(result.uncertainty) > 0.09 * case.white * (0.1 if reason == "repeats" else 1)


def test_named_noise_is_removed_whatever_the_check_would_say():
    case = zoo.case("wrapped_phase/strong")
    result = case.enhanced(sigma=0.6)
    assert result.report["check"] == "What was removed was not checked."
    assert rms(result.image - case.given) > 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (with_salt_and_pepper, "impulses"),
        (with_stripes, "stripes"),
        (
            lambda scene: (
                scene + 12 * np.cos(np.add.outer(*map(np.multiply, (0.8, 1.3), map(np.arange, scene.shape))))
            ),
            "interference",
        ),
    ],
)
def test_faults_are_found_outside_the_middle(spoil, fault):
    scene = add_noise(np.tile(camera(), (3, 5)), 2)
    given, gap = spoil(scene), np.zeros(scene.shape, bool)
    gap[100:-100, 360:-360] = True
    result = pellucid.enhance(given, mask=gap, fill_missing=False, effort="fast")
    assert [each["fault"] for each in result.report["faults"]] == [fault]


def test_impulses_are_found_in_a_few_frames_of_many():
    clip = add_noise(np.tile(camera(96), (30, 1, 1)), 3)
    clip[22:26] = with_salt_and_pepper(clip[22:26])
    result = pellucid.enhance(clip, axes="TYX", effort="fast")
    assert rms(result.image[22:26] - camera(96)) < 5
