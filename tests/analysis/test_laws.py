"""The laws that every analysis obeys, for each value of each of its choice parameters."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pellucid
from pellucid.core.runtime import tiling
from pellucid.registry import METHODS
from scenes.measures import rms
from scenes.noises import add_noise
from tests import test_laws as restoration
from tests.test_laws import AXES, SHAPES, SIGMA, seeds

pytestmark = pytest.mark.slow

few = settings(max_examples=2)
_PERIODS = {"angle": np.pi, "direction": 2 * np.pi, "phase": 2 * np.pi}
_TABULAR = ("table", "histogram", "profile")


class Case(restoration.Case):
    def run(self, data, **options):
        if self.method.needs_training:
            places = np.indices(data.shape[: self.ndim])
            options["training"] = 1 + ((places.max(axis=0) >= 8) | (places.sum(axis=0) == 1))
        options.setdefault("axes", AXES[self.ndim] + "C" * (data.ndim - self.ndim))
        return pellucid.analyze(data, self.method.name, **self.params, **options)


def cases():
    for method in METHODS.values():
        # Switches are turned on, for the outputs that they add.
        switches = {
            name: True for name, field in method.params.model_fields.items() if field.default is False
        }
        for params in restoration.variants(method) if method.kind == "analysis" else ():
            # Only the defaults are tried in every dimension, to keep the suite quick.
            for ndim in method.dimensions[:1] if params else method.dimensions:
                yield Case(method, params | switches, ndim)


@pytest.fixture(params=list(cases()), ids=repr)
def case(request):
    return request.param


def assert_well_formed(case, result, data):
    declared = {output.name: output.kind for output in case.method.outputs}
    assert list(result.outputs) == [name for name in declared if name in result.outputs]
    assert next(iter(result.outputs)) == next(iter(declared))
    assert result.certainty.shape == data.shape[: case.ndim]
    for name, array in result.outputs.items():
        kind = declared[name]
        assert np.isfinite(array).all(), name
        assert array.dtype == {"table": "f8", "labels": "u1", "picture": "u1", "profile": "u1"}.get(
            kind, "f4"
        ), name
        assert kind in _TABULAR or array.shape[: case.ndim] == result.certainty.shape, name
        if kind in ("certainty", "fraction", "angle"):
            assert 0 <= array.min() <= array.max() <= (1 if kind != "angle" else 3.1415926), name
    json.dumps(result.report, allow_nan=False)


def assert_alike(case, result, expected, scale=1.0):
    """Each map is the same wherever it is certain; those in the input's units are `scale` times as large."""
    assert rms(result.certainty - expected.certainty) < 0.01
    for output in case.method.outputs:
        if output.name in expected.outputs and output.kind not in _TABULAR:
            wanted = expected.outputs[output.name].astype(float)
            gap = result.outputs[output.name].astype(float) / (scale if output.scaled else 1) - wanted
            if period := _PERIODS.get(output.kind):
                gap = (gap + period / 2) % period - period / 2
            weights = expected.outputs.get(f"{output.name}_certainty", expected.certainty)
            assert np.quantile(np.abs(gap.T * weights.T), 0.99) <= 0.01 * rms(wanted), output.name


@few
@given(dtype=st.sampled_from(["u1", ">i2", "f2", "f8"]), channels=st.sampled_from([3, 2, 5]))
def test_outputs_are_as_declared_and_finite_on_a_zero_background(case, dtype, channels):
    data = np.clip(case.scene(channels=(channels,)), 0, 255).astype(dtype)
    data[..., : data.shape[-2] // 2, :] = 0
    assert_well_formed(case, case.run(data), data)


def test_a_constant_has_no_structure(case):
    data = np.full(SHAPES[case.ndim], -7.25)
    data[..., 2:5, 3:6] = np.nan
    result = case.run(data)
    assert_well_formed(case, result, data)
    scaled = [result.outputs.get(output.name, 0) for output in case.method.outputs if output.scaled]
    assert all(np.abs(array).max() < 1e-6 for array in scaled)
    if not scaled and case.method.name != "edges":
        assert result.certainty.max() < 0.01


@few
@given(exponent=st.sampled_from([-9, 9]), offset=st.sampled_from([1e6, -40]), seed=seeds)
def test_units_do_not_matter(case, exponent, offset, seed):
    data, scale = case.scene(seed).astype(np.float64), 10.0**exponent
    assert_alike(case, case.run(scale * (data + offset)), case.run(data), scale)


def test_samples_of_certainty_zero_change_nothing_and_arrays_are_only_read(case):
    data, random = case.scene(), np.random.default_rng(0)
    certainty = np.where(random.random(data.shape) < 0.05, 0, random.uniform(0.5, 1, data.shape))
    certainty[..., -4:, :3] = 0
    poison = random.choice(np.array([np.nan, np.inf, -1e30], np.float32), data.shape)
    data.flags.writeable = certainty.flags.writeable = False
    honest = case.run(data, certainty=certainty)
    poisoned = case.run(np.where(certainty == 0, poison, data), certainty=certainty)
    assert_well_formed(case, poisoned, data)
    for name, array in honest.outputs.items():
        np.testing.assert_array_equal(poisoned.outputs[name], array)


@pytest.mark.parametrize("frame", [(1, 1), (1, 13), (7, 2)])
def test_any_size_works(case, frame):
    data = add_noise(np.full((2, 3)[: case.ndim - 2] + frame, 100), SIGMA)
    if case.method.needs_training and data.size == 1:
        with pytest.raises(pellucid.InvalidInputError, match="classes must be painted"):
            case.run(data)
    else:
        assert_well_formed(case, case.run(data), data)


@pytest.mark.parametrize(
    "case", [case for case in cases() if case.ndim == case.method.dimensions[0]], ids=repr
)
def test_the_extremes_of_every_parameter_work(case):
    data = case.scene()[..., :12, :14]
    for side in ("minimum", "maximum"):
        params = {}
        for name, field in case.method.params.model_json_schema()["properties"].items():
            form = field.get("anyOf", [field])[0]
            if "minimum" in form:
                params[name] = form.get(side, 1e300)
        spacing = (1.0, 1e-6, 1e6)[-case.ndim :] if side == "maximum" else None
        assert_well_formed(case, case.run(data, spacing=spacing, **params), data)


def test_tiles_leave_no_seams_and_threads_change_nothing(case, monkeypatch):
    data = case.scene()
    whole = case.run(data)
    cuts = tiling._cuts
    monkeypatch.setattr(
        tiling, "_cuts", lambda length, size, *rest: cuts(length, min(size, max(8, -(-length // 2))), *rest)
    )
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("PELLUCID_THREADS", threads)
        results.append(case.run(data))
    assert_alike(case, results[0], whole)
    for name, array in results[0].outputs.items():
        np.testing.assert_array_equal(results[1].outputs[name], array)


def test_maps_and_components_follow_the_callers_axes(case):
    data, spacing = case.scene(), (1.0, 2.0, 0.5, 0.75)[-case.ndim :]
    plain = case.run(data, spacing=spacing)
    turned = case.run(data.T, axes=AXES[case.ndim][::-1], spacing=spacing[::-1])
    for name, kind in plain.kinds.items():
        found = turned.outputs[name]
        if kind not in _TABULAR:
            found = found.transpose(*range(case.ndim)[::-1], *range(case.ndim, found.ndim))
            found = np.flip(found, {"vector": (-1,), "tensor": (-2, -1)}.get(kind, ()))
            found = found[..., [1, 0, 2]] if kind == "phase_vector" else found
        np.testing.assert_array_equal(found, plain.outputs[name], name)


test_work_reports_progress_and_can_be_cancelled = restoration.test_work_reports_progress_and_can_be_cancelled
test_awkward_data_gives_finite_output = restoration.test_awkward_data_gives_finite_output
