"""A seeded sample of the zoo keeps its law. The benchmark suite `zoo` runs every case."""

import random
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import pellucid
from scenes import zoo


def sample(kind):
    """One clean case and two noisy ones. Adding a kind leaves the others' as they are."""
    names, choice = [name for name in zoo.NAMES if name.startswith(f"{kind}/")], random.Random(kind)
    clean = [name for name in names if "/clean" in name]
    noisy = [name for name in names if name not in clean]
    return [choice.choice(clean), *choice.sample(noisy, min(2, len(noisy)))]


SAMPLE = [name for kind in zoo.KINDS for name in sample(kind)]
# Faint stars lose light in noise that is as blurred as they are: see the known limits in docs/benchmarks.md.
MISSED = {"star_field/correlated", "crowded_field/correlated"}


@cache
def verdict_on(name):
    case = zoo.case(name)
    return zoo.judge(case, case.enhanced())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.xfail(name in MISSED, reason="known limit", strict=True))
        for name in SAMPLE
    ],
)
def test_auto_does_no_harm(name):
    assert verdict_on(name), str(verdict_on(name))


@pytest.mark.slow
def test_most_errors_are_covered_in_nine_cases_of_ten():
    assert zoo.usual_coverage([verdict_on(name) for name in SAMPLE])


def test_a_case_depends_only_on_its_name_and_seed():
    first, again, other = (zoo.case("cells/shot", seed).given for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def broken_by(name, restore, claim=np.inf):
    case = zoo.case(name)
    outputs = {"image": restore(case), "uncertainty": np.full(case.given.shape, claim)}
    return {check.name for check in zoo.judge(case, pellucid.Result(outputs, {})).checks if not check}


@pytest.mark.parametrize("name", ["star_field/shot", "radar/speckle", "depth/faint", "page/clean_8_bits"])
def test_the_truth_and_the_input_both_keep_the_law(name):
    assert not broken_by(name, lambda case: case.truth, claim=0)
    assert not broken_by(name, lambda case: case.given)


@pytest.mark.parametrize(
    ("name", "restore", "broken"),
    [
        ("page/faint", lambda case: ndimage.gaussian_filter(case.given, 1), "error over the input's"),
        ("terrain/clean", lambda case: case.given + 0.011 * case.white, "dB"),
        ("radar/speckle", lambda case: case.truth + 0.01, "relative error over the input's"),
        ("star_field/faint", lambda case: ndimage.median_filter(case.given, 5), "light of faint sources"),
        ("spot_grid/faint", lambda case: 0.85 * case.truth, "light of bright sources"),
        ("masked_organ/faint", lambda case: case.truth + 1e-3, "samples of the ground changed"),
        ("radar/single_look", lambda case: case.truth - (case.given == case.given.min()), "negative samples"),
    ],
)
def test_the_judge_sees_each_kind_of_harm(name, restore, broken):
    assert broken in broken_by(name, restore)


def test_the_judge_sees_false_confidence():
    assert broken_by("terrain/strong", lambda case: case.given, claim=100) == {"covered"}


def test_phases_are_judged_round_the_circle():
    assert not broken_by("wrapped_phase/faint", lambda case: case.truth + 2 * np.pi)
