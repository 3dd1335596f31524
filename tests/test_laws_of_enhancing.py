"""The laws that hold for the methods that change the grid or the values on purpose."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pellucid
from pellucid.registry import METHODS
from scenes.measures import rms
from scenes.noises import add_noise
from scenes.pictures import astronaut

pytestmark = pytest.mark.slow

CASES = {
    "upscale": {"scale": 1.5, "effort": "fast"},
    "tone": {},
    "develop": {"mosaic": "GRBG", "effort": "fast"},
    "photo": {"scale": 2, "effort": "fast"},
}
SCENE = add_noise(astronaut()[40:110, 80:154, 1] * 0.4 + 20, 3)


@pytest.fixture(params=CASES)
def run(request):
    return lambda data, **options: pellucid.enhance(data, request.param, **CASES[request.param] | options)


def assert_well_formed(result):
    assert result.uncertainty.shape == result.image.shape
    assert result.certainty.shape == result.image.shape[: result.certainty.ndim]
    assert np.all((result.certainty >= 0) & (result.certainty <= 1))
    assert all(np.isfinite(array).all() for array in result.outputs.values())
    json.dumps(result.report, allow_nan=False)


def test_every_such_method_is_here():
    assert set(CASES) == {name for name, each in METHODS.items() if each.raw_format or not each.keeps_values}


@settings(max_examples=6)
@given(
    shape=st.tuples(*[st.sampled_from([2, 3, 7, 13, 40])] * 2),
    dtype=st.sampled_from(["u1", "i2", ">u2", "i8", "f2", "f8"]),
)
def test_any_size_and_dtype_works(run, shape, dtype):
    result = run(SCENE[: shape[0], : shape[1]].astype(dtype))
    assert_well_formed(result)
    assert result.image.dtype == ("u2" if result.report["method"] == "develop" else dtype)


@pytest.mark.parametrize("value", [0.0, 0.25, -7.25, 1e15])
def test_a_constant_comes_back_constant(run, value):
    result = run(np.full((20, 24), value))
    assert_well_formed(result)
    if result.report["method"] == "develop":
        assert np.ptp(result.image) <= 1
    else:
        np.testing.assert_array_equal(result.image, value)


def test_awkward_data_gives_finite_output(run):
    wild = SCENE.copy()
    wild.flat[[50, 90]] = 3e38, -3e38
    for data in (wild, SCENE.astype(float) * 1e300, SCENE > 60):
        assert_well_formed(run(data))


def test_what_a_masked_sample_holds_changes_nothing(run):
    mask = np.zeros(SCENE.shape, bool)
    mask[20:28, 30:41] = True
    data = SCENE.astype(np.uint8)
    honest, poisoned = (run(each, mask=mask) for each in (data, np.where(mask, np.uint8(255), data)))
    np.testing.assert_equal(dict(poisoned.outputs), dict(honest.outputs))
    scale = len(honest.certainty) / len(mask)
    assert honest.certainty[round(24 * scale), round(35 * scale)] < np.median(honest.certainty)


def test_threads_change_nothing_and_the_plan_gives_the_same(run, monkeypatch):
    data = SCENE.astype(np.uint8)
    data.flags.writeable = False
    first = run(data)
    monkeypatch.setenv("PELLUCID_THREADS", "3")
    np.testing.assert_equal(dict(run(data).outputs), dict(first.outputs))
    np.testing.assert_array_equal(pellucid.enhance(data, steps=first.report["plan"]).image, first.image)


def test_stacks_work_jointly_and_slice_by_slice(run):
    stack = np.array([np.roll(SCENE, 2 * shift, 1) for shift in range(3)], np.uint8)
    for independent in ("", "T"):
        result = run(stack, axes="TYX", independent=independent)
        assert_well_formed(result)
        assert result.image.shape[1:] == run(stack[0]).image.shape


def test_work_reports_progress_and_can_be_cancelled(run):
    seen = []
    run(SCENE, progress=seen.append)
    assert (seen == sorted(seen), seen[0], seen[-1]) == (True, 0, 1)

    def cancel(fraction):
        if fraction > 0.01:
            raise pellucid.CancelledError("Stopped.")

    with pytest.raises(pellucid.CancelledError):
        run(SCENE, progress=cancel)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, -40), (3, 1e6)])
def test_units_do_not_matter_to_upscale(scale, offset):
    data = SCENE.astype(np.float64) - SCENE.mean()
    plain, scaled = (
        pellucid.enhance(each, "upscale", denoise=False) for each in (data, scale * (data + offset))
    )
    assert rms(scaled.image / scale - offset - plain.image) < 0.03
    assert rms(scaled.uncertainty / scale - plain.uncertainty) < 0.03
