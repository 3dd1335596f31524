"""Analyses through the real service and the command line."""

import json
import sys

import numpy as np
import pytest

import pellucid
from pellucid import formats
from pellucid_app.cli import main
from scenes.patterns import segment, wave
from tests.e2e.stack import decoded, encoded, finish, problem, serving, submit

pytestmark = pytest.mark.slow

LEFT = np.indices((48, 64))[1] < 32
PICTURE = np.uint8(127 + 100 * np.where(LEFT, wave(LEFT.shape, 4, 1), wave(LEFT.shape, 12, 2)))
LINE = np.uint8(200 * segment(LEFT.shape, (10, 4), (40, 60)))
PAINT = np.zeros((48, 64, 3), np.uint8)
PAINT[8:40, 4:20, 0] = PAINT[8:40, 44:60, 2] = 255


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("analyses")) as stack:
        yield stack.client


def test_outputs_and_pictures_are_the_librarys(client):
    volume = np.stack([PICTURE, PICTURE[::-1], PICTURE])
    steps = [{"method": "orientation", "params": {"independent": "Z"}}]
    outputs = finish(client, submit(client, encoded(volume, "NPY"), steps=json.dumps(steps)))["outputs"]
    result = pellucid.analyze(volume, "orientation", independent="Z")
    assert list(outputs) == list(result.outputs)
    for name, output in outputs.items():
        exact = decoded(client.get(output["href"], params={"format": "npy"}).content)
        np.testing.assert_array_equal(exact, result.outputs[name], strict=True)
        expected = formats.preview(exact, "ZYX", output["kind"], certainty=result.certainty)
        np.testing.assert_array_equal(decoded(client.get(output["preview"]).content), decoded(expected))


def test_lines_after_a_restoration_come_as_json_and_an_overlay(client):
    job = finish(
        client, submit(client, encoded(LINE), steps='[{"method": "steerable"}, {"method": "lines"}]')
    )
    lines, overlay = job["outputs"]["lines"], job["outputs"]["overlay"]
    assert (lines["media_type"], overlay["media_type"]) == ("application/json", "image/png")
    assert client.get(lines["href"]).json() == job["report"]["lines"] != []
    np.testing.assert_array_equal(
        decoded(client.get(lines["preview"]).content), decoded(client.get(overlay["href"]).content)
    )
    assert "image" in job["outputs"]


def test_texture_learns_from_an_uploaded_image(client):
    files = {"image": encoded(PICTURE), "training": encoded(PAINT)}
    response = client.post("/v1/enhance", files=files, data={"method": "texture", "format": "npy"})
    assert np.mean(decoded(response.content) == 2 - LEFT) > 0.9


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"method": "flow"}, "two or more frames"),
        ({"method": "texture"}, "needs `training`"),
        ({"method": "phase", "format": "json"}, "JSON holds tables"),
        ({"method": "lines", "format": "png"}, "Choose json"),
        ({"steps": '[{"method": "phase"}, {"method": "auto"}]'}, "last step"),
    ],
)
def test_what_cannot_work_is_refused_before_it_is_queued(client, fields, message):
    response = client.post("/v1/jobs", files={"image": encoded(PICTURE)}, data=fields)
    assert message in problem(response, 422, "invalid_input" if "frames" in message else "invalid_parameter")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives the printed report, or the error's sentence."""
    monkeypatch.chdir(tmp_path)
    for name, picture in (("in", PICTURE), ("line", LINE), ("paint", PAINT)):
        (tmp_path / f"{name}.png").write_bytes(encoded(picture))

    def run(command):
        monkeypatch.setattr(sys, "argv", ["pellucid", *command.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or json.loads(capsys.readouterr().out)

    return run


def test_the_command_writes_one_output_or_a_folder_of_all(run, tmp_path):
    assert run("analyze in.png -m texture --training paint.png -o classes.npy")["colours"] == {
        "1": "#ff0000",
        "2": "#0000ff",
    }
    assert np.mean(np.load(tmp_path / "classes.npy") == 2 - LEFT) > 0.9
    run("analyze in.png -m orientation --select tensor -o tensor.npy")
    assert np.load(tmp_path / "tensor.npy").shape == (48, 64, 2, 2)
    report = run("analyze line.png -m lines -o all")
    assert {path.name for path in (tmp_path / "all").iterdir()} == {
        "lines.json",
        "overlay.png",
        "certainty.tif",
        "certainty.png",
        "report.json",
    }
    assert json.loads((tmp_path / "all/lines.json").read_text()) == report["lines"]
    assert "--overwrite" in run("analyze line.png -m lines -o all")


def test_each_command_points_to_the_other(run):
    assert "`pellucid analyze`" in run("enhance in.png -m phase -o out.png")
    assert "`pellucid enhance`" in run("analyze in.png -m steerable")
