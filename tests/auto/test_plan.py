"""The plan is all that `auto` does: given back as steps, it gives the same samples."""

import json

import numpy as np
import pytest

import pellucid
from scenes import zoo
from scenes.measures import rms
from scenes.noises import add_blurred_noise, add_noise, compressed, with_salt_and_pepper, with_stripes
from scenes.pictures import astronaut, blobs, camera

RANDOM = np.random.default_rng(0)
NOISY = add_noise(camera(128), 10)
GAPS = RANDOM.random(NOISY.shape) < 0.1
CASES = {
    "white": (NOISY, {}, {}, ["denoise"]),
    "colour": (
        add_blurred_noise(astronaut(128), 12, (0.8, 0.8, 0)).clip(0, 255).astype("u1"),
        {},
        {},
        ["denoise"],
    ),
    "clean": (camera(128), {}, {}, ["denoise"]),
    "faults": (with_salt_and_pepper(with_stripes(NOISY)), {}, {}, ["defects", "destripe", "denoise"]),
    "gaps": (with_stripes(NOISY), {"mask": GAPS}, {"fill_missing": False}, ["destripe", "denoise"]),
    "bars": (np.pad(NOISY, ((20, 13), (0, 0))), {}, {"strength": 0.7}, ["denoise"]),
    "jpeg": (compressed(camera(128), 10), {}, {"dtype": "float32"}, ["deblock"]),
    "mosaic": (
        add_noise(camera(128) * np.tile([[0.5, 1], [1, 0.6]], (64, 64)), 5)[:127],
        {},
        {},
        ["denoise"],
    ),
    "counts": (RANDOM.poisson(camera(128) / 400).astype("u1"), {}, {}, ["denoise"]),
    "radar": (zoo.case("radar/speckle").given, {}, {"effort": "fast"}, ["denoise"]),
    "fallback": (zoo.case("weave/faint").given, {}, {}, ["denoise"]),
    "clip": (
        add_noise(blobs((6, 48, 48)), np.arange(6, 18, 2)[:, None, None]),
        {"axes": "TYX"},
        {},
        ["denoise"],
    ),
    "named": (NOISY, {}, {"sigma": 8, "trained": False}, ["denoise"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_plan_gives_the_same_samples(name):
    given, side, params, methods = CASES[name]
    first = pellucid.enhance(given, **side, **params)
    plan = json.loads(json.dumps(first.report["plan"], allow_nan=False))
    assert [step["method"] for step in plan] == methods
    again = pellucid.run(given, plan, **side)
    assert again.image.dtype == first.image.dtype
    np.testing.assert_array_equal(again.image, first.image)
    np.testing.assert_allclose(again.uncertainty, first.uncertainty, rtol=1e-5)
    assert again.report["plan"] == plan


def test_steps_round_auto_stand_in_the_plan():
    first = pellucid.run(NOISY, [{"method": "auto"}, {"method": "deblur"}])
    assert [step["method"] for step in first.report["plan"]] == ["denoise", "deblur"]
    np.testing.assert_array_equal(pellucid.run(NOISY, first.report["plan"]).image, first.image)


@pytest.mark.parametrize("sigma", [10, np.linspace(4, 20, 256)], ids=["even", "uneven"])
def test_the_plan_runs_on_a_region(sigma):
    noisy, region = add_noise(camera(), sigma), np.s_[16:144, 128:]
    whole = pellucid.enhance(noisy, effort="fast")
    part = pellucid.run(noisy[region], whole.report["plan"])
    assert not part.report["noise"]["measured"]
    assert rms(part.image - camera()[region]) < 1.1 * rms(whole.image[region] - camera()[region])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["white", "colour", "counts", "radar", "fallback"])
def test_the_result_is_continuous_in_the_strength(name):
    given = CASES[name][0].astype(np.float32)
    below, usual, above = (pellucid.enhance(given, strength=each).image for each in (0.99, 1, 1.01))
    assert max(rms(below - usual), rms(above - usual)) <= 0.04 * rms(given - usual)


def test_the_plan_runs_at_another_strength():
    (step,) = pellucid.enhance(NOISY).report["plan"]
    weaker = pellucid.run(NOISY, [step | {"params": step["params"] | {"strength": 0.5}}])
    np.testing.assert_array_equal(weaker.image, pellucid.enhance(NOISY, strength=0.5).image)
