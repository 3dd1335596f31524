"""The laws that every restoration method obeys, for each value of each of its choice parameters."""

import json
from dataclasses import dataclass
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pellucid
from pellucid.core.runtime import tiling
from pellucid.method import Method
from pellucid.registry import METHODS
from scenes.measures import rms
from scenes.noises import add_noise
from scenes.pictures import blobs

pytestmark = pytest.mark.slow

AXES = {2: "YX", 3: "TYX", 4: "TZYX"}
SHAPES = {2: (47, 52), 3: (9, 18, 21), 4: (4, 9, 10, 13)}
# The network and the fault detectors need planes of about 48 a side. All denoisers share the code that
# measures a stack, so only these few pay for stacks of such planes.
LARGE_SHAPES = SHAPES | {3: (5, 48, 51), 4: (2, 3, 48, 51)}
WITH_LARGE_SHAPES = ("auto", "learned", "steerable")
SIGMA = 12.0
# The awkward inputs that a method refuses, by the case and the option that makes them so.
REFUSALS = {
    ("deinterlace-fields-2d", "mask"): "Nothing is known of the fields' own lines",
    ("texture-True-2d", "mask"): "not painted on any known sample",
    ("texture-True-3d", "mask"): "not painted on any known sample",
    ("lines-2d", "spacing"): "reaches further",
}
few = settings(max_examples=3)
seeds = st.integers(0, 2**16)


@dataclass(frozen=True)
class Case:
    method: Method
    params: dict
    ndim: int
    #: Whether the scene has impulses and stripes, for `auto` to mend.
    is_faulty: bool = False

    def __repr__(self):
        name = "-".join([self.method.name, *map(str, self.params.values()), f"{self.ndim}d"])
        return f"{name}-faulty" if self.is_faulty else name

    @property
    def shape(self):
        return (LARGE_SHAPES if self.method.name in WITH_LARGE_SHAPES else SHAPES)[self.ndim]

    @property
    def knows_zero(self):
        """Light is not negative, and nor is a magnitude."""
        return self.method.name in ("deblur", "sharpen") or self.params.get("noise") == "rician"

    def run(self, data, **options):
        axes = AXES[self.ndim] + "C" * (data.ndim - self.ndim)
        return pellucid.enhance(data, self.method.name, axes=axes, **self.params, **options)

    def scene(self, seed=0, channels=()):
        shape = self.shape + channels
        if not self.is_faulty:
            return add_noise(blobs(shape, seed), SIGMA, seed)
        random = np.random.default_rng([seed, 1])
        stripes = random.normal(0, 1.5 * SIGMA, shape[self.ndim - 1 :])
        impulses = random.choice([0, -200, 200], shape, p=[0.98, 0.01, 0.01])
        return add_noise(blobs(shape, seed, width=8) + stripes - stripes.mean() + impulses, SIGMA, seed)


def choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [value for part in get_args(annotation) for value in choices(part)]


def variants(method):
    """The defaults, and each other value of each choice."""
    yield {}
    for name, field in method.params.model_fields.items():
        if name == "noise" and method.kind == "restore" and method.name != "steerable":
            continue  # All denoisers share that code.
        if name in ("dtype", "mosaic", "planes"):
            continue  # The pipeline sees to these, and has its own tests.
        yield from ({name: value} for value in choices(field.annotation) if value != field.default)


def cases():
    """Methods that change values or the grid on purpose keep the laws of tests/test_laws_of_enhancing.py."""
    for method in (each for each in METHODS.values() if each.keeps_values and not each.raw_format):
        for params in variants(method) if method.kind == "restore" else ():
            dimensions = method.parse(params).dimensions() or method.dimensions
            # Only the defaults and other kinds are tried in every dimension, to keep the suite quick.
            for ndim in dimensions if set(params) <= {"kind"} else dimensions[:1]:
                yield Case(method, params, ndim)
    for ndim in (2, 3):
        yield Case(METHODS["auto"], {}, ndim, is_faulty=True)


@pytest.fixture(params=list(cases()), ids=repr)
def case(request):
    return request.param


def assert_well_formed(result, data, ndim):
    assert result.image.shape == data.shape
    assert result.image.dtype == data.dtype
    assert result.certainty.shape == data.shape[:ndim]
    assert result.certainty.dtype == np.float32
    assert np.all((result.certainty >= 0) & (result.certainty <= 1))
    assert all(np.isfinite(array).all() for array in result.outputs.values())
    if result.uncertainty is not None:
        assert result.uncertainty.shape == data.shape
        assert result.uncertainty.dtype == np.float32
        assert result.uncertainty.min() >= 0
    json.dumps(result.report, allow_nan=False)


def uses_the_network(case):
    measures_a_plane = "trained" in case.method.params.model_fields and case.ndim == 2
    return (measures_a_plane or case.method.name in WITH_LARGE_SHAPES) and case.params.get("noise") != "white"


@pytest.mark.parametrize("case", [case for case in cases() if uses_the_network(case)], ids=repr)
def test_the_laws_reach_the_network(case):
    assert case.run(case.scene()).report["noise"]["trained"]


@pytest.mark.parametrize("case", [case for case in cases() if case.is_faulty], ids=repr)
def test_the_laws_reach_the_repairs(case):
    faults = case.run(case.scene()).report["faults"]
    assert {fault["action"] for fault in faults} == {"defects", "destripe"}


@few
@given(
    dtype=st.sampled_from(["u1", "i1", "u2", ">i2", "u4", "i8", "f2", "f4", "f8"]), channels=st.integers(1, 5)
)
def test_shape_dtype_and_units_come_back(case, dtype, channels):
    data = np.clip(case.scene(channels=(channels,)) / 2, 0, 127).astype(dtype)
    result = case.run(data)
    assert_well_formed(result, data, case.ndim)
    assert set(result.outputs) <= {output.name for output in case.method.outputs}
    if case.params.get("noise") != "rician":  # Its floor is a part of the mean.
        assert result.image.mean(dtype=float) == pytest.approx(data.mean(dtype=float), abs=1)


def test_integers_are_rounded_and_clipped(case):
    data = np.clip(3 * case.scene() - 250, 0, 255).astype(np.uint8)
    options = {"sigma": 20} if "sigma" in case.method.params.model_fields else {}
    narrow, wide = (case.run(data.astype(dtype), **options).image for dtype in ("u1", "f8"))
    np.testing.assert_allclose(narrow, np.clip(wide, 0, 255), atol=0.51)


@few
@given(value=st.sampled_from([0.0, -7.25, 3e-12, 1e15]), with_hole=st.booleans())
def test_a_constant_comes_back_constant(case, value, with_hole):
    data = np.full(case.shape, value)
    mask = np.zeros(data.shape, bool)
    mask[..., :5, :6] = with_hole
    result = case.run(data, mask=mask)
    assert_well_formed(result, data, case.ndim)
    np.testing.assert_allclose(result.image, data, rtol=1e-5, atol=1e-20)


def test_awkward_data_gives_finite_output(case):
    scene = case.scene()
    wild = scene.copy()
    wild.flat[[50, 90]] = 3e38, -3e38
    lone = np.arange(scene.size).reshape(scene.shape) == 77
    inputs = [
        (wild, {}),
        (scene.astype(float) * 1e300, {}),
        (lone, {}),
        (scene, {"mask": ~lone}),
        (scene, {"spacing": (1e-30, *[1] * (case.ndim - 1))}),
    ]
    for data, options in inputs:
        if refusal := REFUSALS.get((repr(case), *options)):
            with pytest.raises(pellucid.InvalidInputError, match=refusal):
                case.run(data, **options)
            continue
        result = case.run(data, **options)
        assert all(np.isfinite(array).all() for array in result.outputs.values())
        json.dumps(result.report, allow_nan=False)


def test_a_zero_background_gives_finite_output(case):
    data = case.scene()
    data[..., : 2 * data.shape[-1] // 3] = 0
    assert_well_formed(case.run(data), data, case.ndim)


@few
@given(exponent=st.sampled_from([-9, 9, -3.3, 2.7]), offset=st.sampled_from([1e6, 0, -40]), seed=seeds)
def test_units_do_not_matter(case, exponent, offset, seed):
    data, scale = case.scene(seed).astype(np.float64), 10.0**exponent
    offset *= not case.knows_zero
    # Data without a negative value gets none, which would tell where 0 is.
    data -= 0 if case.knows_zero else data.mean()
    plain, scaled = case.run(data), case.run(scale * (data + offset))
    assert rms(scaled.image / scale - offset - plain.image) < 0.005 * SIGMA
    assert rms(scaled.certainty - plain.certainty) < 0.005
    if plain.uncertainty is not None:
        assert rms(scaled.uncertainty / scale - plain.uncertainty) < 0.005 * SIGMA


@few
@given(poison=st.sampled_from([np.nan, np.inf, -1e30, 0.0]), seed=seeds)
def test_samples_of_certainty_zero_change_nothing(case, poison, seed):
    data, random = case.scene(seed), np.random.default_rng(seed)
    certainty = np.where(random.random(data.shape) < 0.1, 0, random.uniform(0.5, 1, data.shape))
    certainty[..., -6:, :5] = 0
    honest = case.run(data, certainty=certainty)
    poisoned = case.run(np.where(certainty == 0, np.float32(poison), data), certainty=certainty)
    assert_well_formed(poisoned, data, case.ndim)
    for name, array in honest.outputs.items():
        np.testing.assert_array_equal(poisoned.outputs[name], array)


@settings(max_examples=8)
@given(lengths=st.lists(st.sampled_from([1, 2, 3, 7, 8, 13]), min_size=4, max_size=4), seed=seeds)
def test_any_size_works(case, lengths, seed):
    # A T or Z of length 1 is no dimension, so those start at 2.
    shape = (*(min(max(length, 2), 8) for length in lengths[: case.ndim - 2]), *lengths[-2:])
    data = add_noise(np.full(shape, 100), SIGMA, seed)
    result = case.run(data)
    assert_well_formed(result, data, case.ndim)
    assert data.min() - 0.1 * SIGMA <= result.image.min() <= result.image.max() <= data.max() + 0.1 * SIGMA


@pytest.mark.parametrize("axis", [-1, -2])
def test_nothing_wraps_round(case, axis):
    shape = list(case.shape)
    shape[axis] = 96
    clean = np.zeros(shape)
    np.moveaxis(clean, axis, 0)[-8:] = 100
    image = case.run(add_noise(clean, 2)).image
    assert abs(image.take(0, axis).mean()) < 2


def test_tiles_leave_no_seams(case, monkeypatch):
    data = case.scene()
    whole = case.run(data)
    cuts = tiling._cuts
    monkeypatch.setattr(
        tiling, "_cuts", lambda length, size, *rest: cuts(length, min(size, max(8, length // 2)), *rest)
    )
    tiled = case.run(data)
    np.testing.assert_allclose(tiled.image, whole.image, atol=0.01 * SIGMA)
    np.testing.assert_allclose(tiled.certainty, whole.certainty, atol=0.01)

    for threads in ("1", "3"):
        monkeypatch.setenv("PELLUCID_THREADS", threads)
        for name, array in case.run(data).outputs.items():
            np.testing.assert_array_equal(array, tiled.outputs[name])


def test_the_callers_arrays_are_only_read(case):
    data, certainty = case.scene(), np.full(case.shape, 0.9, np.float32)
    data.flags.writeable = certainty.flags.writeable = False
    result = case.run(data, certainty=certainty)
    assert not any(
        np.shares_memory(array, given) for array in result.outputs.values() for given in (data, certainty)
    )


def test_work_reports_progress_and_can_be_cancelled(case):
    seen = []
    case.run(case.scene(), progress=seen.append)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)
    assert any(0.1 < fraction < 0.9 for fraction in seen)

    def cancel(fraction):
        seen.append(fraction)
        if fraction > 0.1:
            raise pellucid.CancelledError("Stopped.")

    with pytest.raises(pellucid.CancelledError):
        case.run(case.scene(), progress=cancel)
    assert seen[-1] < 0.9
