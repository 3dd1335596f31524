"""What all analyses share: the entry point, steps, slices, training images, pictures and files."""

import json

import numpy as np
import pytest
from PIL import Image, ImageDraw

import pellucid
from pellucid import InvalidInputError, InvalidParameterError, analyze, formats
from pellucid.pipeline.steps import Step, run_steps
from pellucid.pipeline.training import settle_training
from pellucid.validation import settle
from scenes.noises import add_noise
from scenes.patterns import degrees_off, segment, wave
from tests.e2e.stack import decoded, encoded

WAVE = wave((40, 48), 8, np.pi / 3)
LINE = segment((40, 48), (10, 4), (30, 44))
HALVES = 1 + (np.indices(WAVE.shape)[1] >= 24)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pellucid.enhance(WAVE, "phase", wavelength=9), r"is an analysis.*pellucid\.analyze"),
        (lambda: analyze(WAVE, "steerable"), r"is a restoration method.*pellucid\.enhance"),
        (lambda: analyze(WAVE, "texture"), "needs `training`"),
        (lambda: analyze(WAVE, "phase", training=HALVES), "takes no `training`"),
        (lambda: analyze(WAVE, "texture", training=HALVES[:9]), r"shape \(9, 48\)"),
        (lambda: analyze(WAVE, "texture", training=HALVES / 3), "must be whole"),
        (lambda: analyze(WAVE, "texture", training=HALVES, mask=HALVES == 2), "Class 2 is not painted"),
        (lambda: analyze([WAVE] * 5, "lines"), "needs 2-D.*independent to 'Z'"),
        (lambda: run_steps(settle(WAVE), [Step.parse("phase", {}), Step.parse("auto", {})]), "last step"),
    ],
)
def test_a_wrong_call_says_what_would_be_right(call, message):
    with pytest.raises((InvalidInputError, InvalidParameterError), match=message):
        call()


def test_an_analysis_after_a_restoration_measures_the_restored_image():
    noisy = add_noise(WAVE, 0.3)
    result = run_steps(settle(noisy), [Step.parse("steerable", {"sigma": 0.3}), Step.parse("gradient", {})])
    restored = pellucid.enhance(noisy, "steerable", sigma=0.3)
    expected = analyze(restored.image, "gradient")
    assert list(result.outputs) == [*expected.outputs, "image", "uncertainty"]
    np.testing.assert_array_equal(result.image, restored.image)
    for name, array in expected.outputs.items():
        np.testing.assert_allclose(result.outputs[name], array, atol=1e-5)
    assert [step["method"] for step in result.report["steps"]] == ["steerable", "gradient"]


def test_independent_slices_and_channels():
    stack = np.stack([WAVE, np.full_like(WAVE, np.nan), WAVE[::-1]], axis=-1)
    result = analyze(stack, "orientation", axes="YXZ", independent="Z")
    assert result.outputs["tensor"].shape == (40, 48, 3, 2, 2)
    assert result.outputs["histogram"].argmax(axis=1).tolist() == [60, 0, 120]
    assert not result.certainty[..., 1].any()
    assert result.report["analysed_axes"] == "YX"
    angle = analyze(stack[..., ::2], "orientation", independent="C").outputs["angle"]
    assert degrees_off(angle[20, 24], np.radians([60, 120])).max() < 0.5


def test_the_tables_of_slices_are_joined():
    result = analyze([LINE, 0 * LINE, LINE[::-1]], "lines", axes="TYX", independent="T")
    assert result.report["columns"]["lines"][:2] == ["t", "y0"]
    assert result.outputs["lines"][:, 0].tolist() == [0, 2]


@pytest.mark.parametrize("ground", ["transparent", "black", "picture", "jpeg"])
def test_soft_brushes_paint_two_classes(ground):
    grey = Image.fromarray(np.uint8(127 + 100 * wave((160, 192), 30, 1)))
    canvas = {"transparent": Image.new("RGBA", grey.size), "black": Image.new("RGB", grey.size)}.get(
        ground, grey.convert("RGB")
    )
    for colour, x in (("blue", 150), ("red", 40)):
        ImageDraw.Draw(canvas).line((x - 9, 20, x + 9, 140), colour, 45)
    file = encoded(np.asarray(canvas.resize((48, 40), Image.LANCZOS)), "JPEG" if ground == "jpeg" else "PNG")
    training = settle_training(pellucid.read(file), settle([WAVE] * 2, axes="TYX"))
    assert training.numbers == (1, 2)
    assert training.labels[1, 20, [10, 24, 37]].tolist() == [1, 0, 2]


def test_hue_is_the_angle_and_brightness_the_certainty():
    angle, certainty = np.array([[0, 1, 2, 0]], "f4") * np.pi / 3, np.array([[1, 1, 1, 0.2]])
    picture = decoded(formats.preview(angle, "YX", "angle", certainty=certainty))
    assert picture.tolist() == [[[255, 0, 0], [0, 255, 0], [0, 0, 255], [51, 0, 0]]]


@pytest.mark.parametrize(
    ("axes", "vector"), [("YX", (0, 2)), ("XY", (2, 0)), ("TYX", (0, 2)), ("ZYX", (9, 0, 2))]
)
def test_motion_towards_plus_x_is_red(axes, vector):
    field = np.broadcast_to(np.float32(vector), (2,) * len(axes) + (len(vector),))
    assert decoded(formats.preview(field, axes, "vector", window=(-2, 2)))[0, 0].tolist() == [255, 0, 0]


def test_results_are_written_exactly_or_as_pictures(tmp_path):
    result = analyze(WAVE, "orientation")
    pellucid.write(result, tmp_path / "angle.tif")
    np.testing.assert_array_equal(pellucid.read(tmp_path / "angle.tif").data, result.outputs["angle"])
    pellucid.write(result, tmp_path / "tensor.npy", output="tensor")
    np.testing.assert_array_equal(np.load(tmp_path / "tensor.npy"), result.outputs["tensor"])
    assert "for viewing" in pellucid.write(result, tmp_path / "angle.png")[0]
    np.testing.assert_allclose(pellucid.read(tmp_path / "angle.png").data[20, 24], [0, 255, 0], atol=8)
    with pytest.raises(InvalidParameterError, match="JSON holds tables"):
        pellucid.write(result, tmp_path / "angle.json")


@pytest.mark.parametrize("count", [0, 1])
def test_lines_are_written_as_json(tmp_path, count):
    result = analyze(count * LINE, "lines")
    pellucid.write(result, tmp_path / "lines.json")
    assert json.loads((tmp_path / "lines.json").read_text()) == result.report["lines"]
    assert len(result.report["lines"]) == count
