"""What `enhance` does around any method: axes, missing samples, steps and refusals."""

import subprocess
import sys

import numpy as np
import pytest

import pellucid
from pellucid import Image, InvalidInputError, InvalidParameterError, enhance
from pellucid.pipeline.steps import Step, run_steps
from pellucid.validation import settle
from scenes.measures import rms
from scenes.noises import add_noise
from scenes.pictures import blobs


def scene(*shape):
    return add_noise(blobs(shape), 10)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((6, 7), "YX"), ((6, 7, 4), "YXC"), ((3, 7, 5), "ZYX"), ((2, 6, 7, 3), "TYXC"), ((2, 6, 7, 2), "TZYX")],
)
def test_a_bare_arrays_axes_are_guessed_and_reported(shape, axes):
    assert enhance(scene(*shape)).report["axes"] == axes


@pytest.mark.parametrize("axes", ["CZYX", "XYZC", "ZCYX", "YXCZ"])
def test_the_order_of_the_axes_does_not_matter(axes):
    data, order = scene(9, 12, 14, 2), ["ZYXC".index(letter) for letter in axes]
    plain, turned = enhance(data, axes="ZYXC"), enhance(data.transpose(order), axes=axes)
    np.testing.assert_array_equal(turned.image, plain.image.transpose(order))
    np.testing.assert_array_equal(turned.uncertainty, plain.uncertainty.transpose(order))
    np.testing.assert_array_equal(turned.certainty, plain.certainty.transpose([i for i in order if i < 3]))


def test_an_axis_of_length_one_is_no_dimension():
    data = scene(20, 24)
    result = enhance(data[None, None], axes="TZYX")
    np.testing.assert_array_equal(result.image[0, 0], enhance(data).image)
    assert result.certainty.shape == (1, 1, 20, 24)


def test_independent_slices_equal_separate_runs():
    data = scene(3, 30, 30)
    result = enhance(data, "steerable", axes="ZYX", independent="z")
    assert rms(result.image[1] - enhance(data[1], "steerable").image) < 0.01
    assert len(result.report["slices"]) == 3


@pytest.mark.parametrize(("mark", "nodata"), [(np.nan, None), (np.inf, None), (-9999, -9999)])
def test_what_the_data_marks_stays_marked_unless_filling_is_asked_for(mark, nodata):
    data = scene(40, 40)
    data[10:14, 10:14] = mark
    kept, filled = enhance(data, nodata=nodata), enhance(data, nodata=nodata, fill_missing=True)
    np.testing.assert_array_equal(kept.image[10:14, 10:14], mark)
    assert not kept.certainty[10:14, 10:14].any()
    assert np.count_nonzero(np.abs(kept.image - 125) < 125) == data.size - 16
    assert np.all(np.abs(filled.image - 125) < 125)


def test_what_the_caller_marks_is_filled_unless_that_is_declined():
    data, mask = np.full((20, 20), 50.0), np.eye(20)
    data[mask > 0] = 999
    np.testing.assert_allclose(enhance(data, mask=mask).image, 50)
    np.testing.assert_allclose(enhance(np.ma.array(data, mask=mask)).image, 50)
    np.testing.assert_allclose(enhance(data, mask=mask, fill_missing=False).image, data)


def test_sound_channels_beside_a_missing_one_are_not_lost():
    data = scene(20, 20, 3)
    data[5, 5, 0] = np.nan
    for fill in (False, True):
        np.testing.assert_array_equal(enhance(data, fill_missing=fill).image[5, 5, 1:], data[5, 5, 1:])


@pytest.mark.parametrize(("shape", "part"), [((5, 20, 24), 2), ((2, 5, 10, 12), 2), ((2, 5, 10, 12), 3)])
def test_one_frames_or_volumes_mask_applies_to_every_one(shape, part):
    data, mask = scene(*shape), np.random.default_rng(0).random(shape[-part:]) < 0.05
    np.testing.assert_array_equal(
        enhance(data, mask=mask).image, enhance(data, mask=np.broadcast_to(mask, data.shape)).image
    )


def test_a_restored_value_steps_aside_from_nodata():
    data = np.random.default_rng(0).choice([99, 101], (32, 32)).astype(np.uint8)
    assert 100 in enhance(data, "steerable", sigma=30).image
    assert set(enhance(data, "steerable", sigma=30, nodata=100).image.flat) <= {99, 101}


def test_results_stay_within_the_range_that_the_file_can_hold():
    data = np.where(blobs((40, 40)) > 125, 4095, 0).astype(np.uint16)
    assert enhance(data, sigma=400).image.max() > 4095
    assert enhance(Image(data, value_range=(0, 4095)), sigma=400).image.max() == 4095


@pytest.mark.parametrize("dtype", [bool, np.uint64, np.int64])
def test_extreme_integers_do_not_wrap(dtype):
    top = 1 if dtype is bool else np.iinfo(dtype).max
    data = np.where(blobs((30, 30)) > 125, np.array(top, dtype), dtype(0))
    image = enhance(data, sigma=top / 20).image
    np.testing.assert_array_equal(image > top // 2, data > 0)


def test_a_wild_value_does_not_cost_the_others_their_precision():
    data = scene(64, 64).astype(np.float64)
    wild = data.copy()
    wild[0, 0] = 1e7
    assert rms((enhance(wild, sigma=0).image - data)[1:]) < 1e-4


def test_steps_are_not_rounded_in_between():
    data = np.clip(scene(40, 40), 0, 255).astype(np.uint8)
    steps = [Step.parse("steerable", {"sigma": 10}), Step.parse("Steerable", {"sigma": 3})]
    rounded, exact = (run_steps(settle(array), steps) for array in (data, data.astype(float)))
    assert np.abs(rounded.image - exact.image).max() < 0.52
    assert [step["params"]["sigma"] for step in rounded.report["steps"]] == [10, 3]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.zeros(5), {}, r"shape \(5,\)"),
        (np.zeros((0, 5)), {}, "empty"),
        (np.zeros((5, 5), "m8[s]"), {}, "timedelta64"),
        ("noisy.png", {}, "No such file"),
        ({}, {}, "is a dict"),
        ([[1, 2], [3]], {}, "not an array"),
        (np.full((5, 5), np.nan), {}, "Nothing is known"),
        (np.array([[-1.7e308, 1.7e308]]), {}, "too far apart"),
        (np.zeros((5, 5)), {"axes": "ZYX"}, "names 3 axes"),
        (np.zeros((5, 5)), {"axes": "AB"}, "must hold Y and X"),
        (np.zeros((5, 5)), {"spacing": (1, 0)}, "positive number"),
        (np.zeros((5, 5)), {"spacing": {"Z": 2}}, "axes YX"),
        (np.zeros((5, 5)), {"nodata": "none"}, "must be a number"),
        (np.zeros((5, 5)), {"mask": np.zeros((4, 6))}, r"\(4, 6\).*\(5, 5\)"),
        (np.zeros((5, 5)), {"certainty": np.full((5, 5), 255)}, r"\[0, 1\]"),
        (np.zeros((5, 5)), {"certainty": np.full((5, 5), np.nan)}, r"\[0, 1\]"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, options, message):
    with pytest.raises(InvalidInputError, match=message):
        enhance(data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "stearable"}, "Did you mean 'steerable'"),
        ({"sigam": 3}, "Did you mean 'sigma'"),
        ({"sigma": -1}, "sigma: .*greater than or equal to 0"),
        ({"sigma": float("nan")}, "sigma: .*finite"),
        ({"independent": "X"}, "independent"),
    ],
)
def test_bad_parameters_are_refused_with_their_cause(options, message):
    with pytest.raises(InvalidParameterError, match=message):
        enhance(np.zeros((5, 5)), **options)


@pytest.mark.parametrize("sigma", [1e-300, 1e300])
def test_any_finite_sigma_gives_finite_output(sigma):
    assert all(np.isfinite(array).all() for array in enhance(scene(20, 20), sigma=sigma).outputs.values())


def test_every_public_name_resolves_and_importing_loads_no_numba():
    assert all(getattr(pellucid, name).__module__.startswith("pellucid") for name in pellucid.__all__)
    probe = "import sys, pellucid; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "False"


def test_a_tiny_default_call_loads_none_of_scipys_large_modules():
    probe = """
import sys, numpy, pellucid
pellucid.enhance(numpy.random.default_rng(0).integers(100, 150, (32, 32, 3), numpy.uint8))
print({"scipy.fft", "scipy.ndimage", "scipy.special"} & set(sys.modules))
"""
    subprocess.check_output([sys.executable, "-c", probe])  # Compiling, if it must, imports more.
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"
