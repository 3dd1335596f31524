"""A job's plan, given back as steps, gives the same samples: over HTTP and from the command."""

import json
import subprocess

import jsonschema
import numpy as np
import pytest

from scenes.noises import add_noise, with_salt_and_pepper
from tests.e2e.cluster import cluster_in
from tests.e2e.processes import environment
from tests.e2e.stack import PELLUCID, encoded, finish, submit
from tests.formats.test_series import pages
from tests.parts.test_plans import PAN, PICTURE, megabytes, methods, samples, stored, write_clip

# The picture fits whole, but not with a repair.
MEMORY = megabytes(55)
NOISY = stored(add_noise(PICTURE, 8))
FAST = json.dumps({"effort": "fast"})


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("plans"), worker_memory=MEMORY) as cluster:
        api = cluster.api()
        cluster.worker()
        yield api.ready()


def clip(folder):
    return write_clip(folder / "in.mkv", add_noise(PAN[:4], 8)).read_bytes()


def npy(make):
    return lambda _: encoded(stored(make()), "NPY")


CASES = {
    "whole": (npy(lambda: NOISY), ".npy", ["denoise"], 0),
    "outgrown": (npy(lambda: with_salt_and_pepper(NOISY)), ".npy", ["defects", "denoise"], 1),
    "in parts": (npy(lambda: with_salt_and_pepper(np.tile(NOISY, (2, 2)), share=0.002)), ".npy", None, 2),
    "clip": (clip, ".mkv", ["denoise", "denoise"], 1),
    "several": (lambda _: pages(NOISY[:64, :64], NOISY[:48, :80]), ".tif", ["auto"], 1),
}


@pytest.mark.parametrize(("make", "suffix", "planned", "parts"), CASES.values(), ids=CASES)
def test_over_http(client, tmp_path, make, suffix, planned, parts):
    given = make(tmp_path)
    first = finish(client, submit(client, given, params=FAST))
    report = first["report"]
    assert methods(report["plan"]) == (planned or ["defects", "denoise"])
    assert report.get("parts", {"count": 0})["count"] == parts
    second = finish(client, submit(client, given, steps=json.dumps(report["plan"])))
    paths = [tmp_path / f"{name}{suffix}" for name in ("first", "second")]
    for path, job in zip(paths, (first, second), strict=True):
        path.write_bytes(client.get(job["outputs"]["image"]["href"]).raise_for_status().content)
    for one, other in zip(*map(samples, paths), strict=True):
        np.testing.assert_array_equal(one, other)


def test_the_schema_describes_the_report(client):
    document = client.get("/openapi.json").json()
    assert {"plan", "check", "version", "weights"} <= {
        *document["components"]["schemas"]["Report"]["properties"]
    }
    report = finish(client, submit(client, params=FAST))["report"]
    jsonschema.validate(report, document | {"$ref": "#/components/schemas/Report"})
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(report | {"plan": [{}]}, document | {"$ref": "#/components/schemas/Report"})


def test_from_the_command(tmp_path):
    def enhance(name, *flags):
        command = [*PELLUCID, "enhance", "in.mkv", "-o", name, "--json", *flags]
        done = subprocess.run(command, cwd=tmp_path, env=environment(), check=True, capture_output=True)
        return json.loads(done.stdout)["report"]["plan"]

    clip(tmp_path)
    plan = enhance("first.mkv", "--params", FAST)
    assert enhance("second.mkv", "--steps", json.dumps(plan)) == plan
    for one, other in zip(samples(tmp_path / "first.mkv"), samples(tmp_path / "second.mkv"), strict=True):
        np.testing.assert_array_equal(one, other)
