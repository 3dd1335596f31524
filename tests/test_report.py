"""How the reports of parts become one, and what a summary tells of the check."""

import json

import numpy as np
import pytest

import pellucid
from pellucid.auto import check
from pellucid.report import Report
from pellucid.summary import summarise
from scenes.noises import add_noise
from scenes.pictures import camera

PLAN = [{"method": "denoise", "params": {}}]


def report(**fields):
    usual = {"method": "auto", "params": {}, "axes": "YX", "warnings": [], "seconds": 1.0}
    return Report.model_validate(usual | fields)


def test_parts_merge_by_the_types_of_the_fields():
    first = report(
        warnings=["a", "b"],
        defects=2,
        plan=PLAN,
        check="Fine.",
        noise={"sigma": 3.0, "source": "network", "variation": {"step": [8, 8]}},
        faults=[{"fault": "interference", "action": "destripe", "waves": []}],
        rms={"change": 1.0, "error": None, "samples": 3},
        bars={"Y": [8, 0]},
    )
    faults = [{"fault": "interference", "action": "destripe", "waves": [1]}, {"fault": "x", "action": None}]
    second = report(
        warnings=["b", "c"],
        defects=5,
        plan=PLAN,
        check="Fine.",
        noise={"sigma": 4.0, "variation": None},
        faults=faults,
        rms={"change": 13**0.5, "error": 2.0, "samples": 1},
        compression=None,
    )
    expected = report(
        warnings=["a", "b", "c"],
        seconds=2.0,
        defects=7,
        plan=PLAN,
        check="Fine.",
        noise={"sigma": 3.0, "source": "network", "variation": None},
        faults=faults,
        bars={"Y": [8, 0]},
    )
    pooled = {"change": pytest.approx(2), "error": 2}
    assert first.merged(second).as_json() == expected.as_json() | {"rms": pooled}


def test_parts_that_planned_differently_have_no_plan_in_common():
    parts = [report(plan=PLAN), report(), report(plan=PLAN * 2), report(plan=PLAN)]
    assert parts[0].merged(parts[1]).plan == PLAN
    assert parts[0].merged(parts[2]).merged(parts[3]).plan == []


def test_each_step_merges_with_its_own():
    steps = [{"method": "defects", "params": {}, "defects": 2}, {"method": "steerable", "params": {}}]
    assert report(steps=steps).merged(report(steps=steps)).as_json()["steps"] == [
        steps[0] | {"defects": 4},
        steps[1],
    ]


@pytest.mark.parametrize("independent", ["", "Z"])
def test_a_summary_tells_the_check_only_where_auto_fell_back(monkeypatch, independent):
    given = add_noise(np.array([camera(64)] * 2), 10)
    options = {"effort": "fast", "trained": False, "independent": independent, "axes": "ZYX"}
    usual = pellucid.enhance(given, **options).report
    assert json.loads(json.dumps(usual)) == usual
    assert "Check:" not in summarise(usual)
    objections = iter([check.UNFIT, None] * 2)
    monkeypatch.setattr(check, "objection", lambda *_, **__: next(objections))
    careful = pellucid.enhance(given, **options).report
    assert check.UNFIT in careful.get("slices", [careful])[0]["check"]
    assert check.UNFIT in summarise(careful).partition("Check:")[2]
