"""Profiles and plans through the command, the service and the client, with the library as the truth."""

import base64
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import pellucid
from pellucid.formats.history import LINE
from pellucid_app.cli import main
from tests.e2e.stack import decoded, encoded, finish, problem, serving, submit
from tests.profiles.instrument import capture

pytestmark = pytest.mark.slow

DATA = capture(seed=50)
PNG = encoded(DATA)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("profiles")) as started:
        yield started


@pytest.fixture(scope="module")
def expected(profile):
    return pellucid.enhance(DATA, "steerable", profile=profile).image


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Runs beside a file in.png. Gives 0 or the error's sentence, and standard output."""
    monkeypatch.chdir(tmp_path)
    Path("in.png").write_bytes(PNG)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["pellucid", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, capfd.readouterr().out

    return run


@pytest.fixture(params=["here", "served"])
def where(request):
    return ["--server", request.getfixturevalue("stack").url] if request.param == "served" else []


def test_the_command_calibrates_from_a_folder(command):
    arrays = [capture(seed=seed) for seed in range(2)]
    Path("plate").mkdir()
    Path("plate/notes.txt").write_text("no image")
    for seed, array in enumerate(arrays):
        tifffile.imwrite(f"plate/{seed}.tif", array)
    assert command("calibrate plate -o new/profile.json")[0] == 0
    assert pellucid.NoiseProfile.load("new/profile.json") == pellucid.calibrate(arrays)
    assert command("calibrate plate/*.tif -o -") == (0, Path("new/profile.json").read_text())
    assert "--overwrite" in command("calibrate plate -o new/profile.json")[0]
    assert "is an input" in command("calibrate plate -o plate/1.tif --overwrite")[0]
    assert "'absent.tif'" in command("calibrate plate absent.tif -o other.json")[0]
    assert not Path("other.json").exists()


def test_the_command_takes_a_profile(command, where, stored, expected):
    assert command("enhance in.png -m steerable -o flag.png --profile", stored, *where)[0] == 0
    assert command("enhance in.png -m steerable -o param.png -p", f"profile={stored}", *where)[0] == 0
    for name in ("flag.png", "param.png"):
        np.testing.assert_array_equal(decoded(data := Path(name).read_bytes()), expected)
        assert f"Pellucid {pellucid.__version__} (steerable;" in LINE.search(data.decode("latin-1"))[0]
    Path("later.json").write_text('{"version": 2}')
    assert "version 2" in command("enhance in.png -o out.png --profile later.json", *where)[0]


def test_the_commands_analysis_writes_the_profile(command, where):
    truth = pellucid.NoiseProfile.of(pellucid.analyze(DATA, "noise"))
    for out in ("found.json", "all/"):
        assert command("analyze in.png -m noise -o", out, *where)[0] == 0
    assert [*Path("all").glob("profile*")] == [Path("all/profile.json")]
    assert pellucid.NoiseProfile.load("found.json") == pellucid.NoiseProfile.load("all/profile.json") == truth


def test_the_command_runs_a_plan_or_the_plan_in_a_report(command, where):
    Path("line.json").write_text(line := command("enhance in.png -o first.png --json", *where)[1])
    Path("plan.json").write_text(json.dumps(json.loads(line)["report"]["plan"], indent=4))
    for number, given in enumerate(("line.json", "plan.json", "@plan.json")):
        assert command(f"enhance in.png -o {number}.png --steps {given}", *where)[0] == 0
        np.testing.assert_array_equal(
            *(decoded(Path(f"{name}.png").read_bytes()) for name in (number, "first"))
        )


def test_the_form_takes_a_profile_in_every_kind_of_body(stack, stored, expected):
    text, asked = stored.read_text(), {"method": "steerable"}
    padded, image = text + " " * 200_000, base64.b64encode(PNG).decode()
    bodies = [
        {"files": {"image": PNG, "profile": padded.encode()}, "data": asked},
        {"files": {"image": PNG}, "data": asked | {"profile": text}},
        *(
            {"json": asked | {"image": image, "profile": given}}
            for given in (json.loads(text), padded, base64.b64encode(text.encode()).decode())
        ),
        {"json": asked | {"image": image, "params": {"profile": json.loads(text)}}},
    ]
    for body in bodies:
        np.testing.assert_array_equal(decoded(stack.client.post("/v1/enhance", **body).content), expected)


def test_the_service_says_why_a_profile_cannot_be_used(stack, stored):
    def refusal(code, **fields):
        return problem(stack.client.post("/v1/enhance", files={"image": PNG}, data=fields), 422, code)

    assert "damaged" in refusal("invalid_input", profile=stored.read_text()[:-20])
    assert "version 2" in refusal("invalid_input", profile='{"version": 2}')
    assert "version 2" in refusal("invalid_input", params='{"profile": {"version": 2}}')
    assert "denoisers" in refusal("invalid_parameter", profile=stored.read_text(), method="fill")
    # A path on the service's machine is only text.
    assert "not valid JSON" in refusal("invalid_input", profile=str(stored))
    assert "profile" in refusal("invalid_parameter", params=json.dumps({"profile": str(stored)}))


def test_a_job_of_the_analysis_has_its_profile_for_download(stack):
    job = finish(stack.client, submit(stack.client, PNG, method="noise", outputs="[]"))
    link = job["outputs"]["profile"]
    download = stack.client.get(link["href"])
    assert download.headers["content-type"] == link["media_type"] == "application/json"
    assert download.json() == job["report"]["profile"]
    assert stack.client.get(link["preview"]).status_code == 200
    at_once = stack.client.post(
        "/v1/enhance", files={"image": PNG}, data={"method": "noise", "format": "json"}
    )
    assert at_once.content == download.content
    restored = finish(stack.client, submit(stack.client, PNG, method="steerable", profile=download.text))
    assert restored["report"]["noise"]["measured"] is False


def test_the_client_takes_what_the_library_does(stack, stored, profile, expected, tmp_path):
    with pellucid.Client(stack.url) as client:
        results = [
            client.enhance(DATA, "steerable", profile=stored),
            client.run(DATA, [{"method": "steerable"}], profile=profile),
            client.enhance(DATA, steps=[{"method": "steerable", "params": {"profile": stored}}]),
            client.result(client.submit(DATA, "steerable", params={"profile": profile})),
        ]
        client.download(client.submit(DATA, "noise"), tmp_path / "found.json")
        assert pellucid.NoiseProfile.of(client.analyze(DATA, "noise")) == pellucid.NoiseProfile.load(
            tmp_path / "found.json"
        )
    for result in results:
        np.testing.assert_array_equal(result.image, expected)


def test_the_client_sends_a_plan_that_is_too_long_for_a_field(stack, stored):
    factors = np.random.default_rng(0).uniform(0.99, 1.01, DATA.size).tolist()
    large = json.loads(stored.read_text()) | {
        "places": {"shape": DATA.shape, "step": [1, 1], "factors": factors}
    }
    plan = [{"method": "steerable", "params": {"profile": large}}]
    assert len(json.dumps(plan)) > 64 << 10
    with pellucid.Client(stack.url) as client:
        np.testing.assert_array_equal(client.run(DATA, plan).image, pellucid.run(DATA, plan).image)
