"""The ways in which a newcomer calls the service."""

import base64
import io
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import pellucid
from tests.e2e.processes import ROOT, environment, wait_until
from tests.e2e.stack import decoded, encoded, look, noisy, noisy_png, problem, serving, submit

PNG = noisy_png()
TEXT = base64.b64encode(PNG).decode()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("first"), max_wait_seconds=0.05) as started:
        yield started


@pytest.fixture(scope="module")
def client(stack):
    stack.client.follow_redirects, stack.client.max_redirects = True, 2000
    return stack.client


def finished(client, job):
    return wait_until(lambda: (found := look(client, job, 1))["outputs"] and found)


def restored(client, params=(), **body):
    response = client.post("/v1/enhance", params={"follow": True, **dict(params)}, **body)
    assert response.status_code == 200, response.text
    return decoded(response.content)


@pytest.fixture(scope="module")
def expected():
    return pellucid.enhance(noisy(), "steerable", sigma=15).image


@pytest.mark.parametrize("label", ["application/x-www-form-urlencoded", "image/png", "text/plain", None])
def test_the_body_may_be_the_file(client, expected, label):
    query, headers = (
        {"method": "steerable", "params": '{"sigma": 15}'},
        {"Content-Type": label} if label else {},
    )
    np.testing.assert_array_equal(restored(client, query, content=PNG, headers=headers), expected)


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        base64.urlsafe_b64encode(PNG).decode().rstrip("="),
        base64.encodebytes(PNG).decode(),
        f"data:image/png;base64,{TEXT}",
    ],
    ids=["plain", "for addresses", "in lines", "data URL"],
)
def test_json_may_hold_the_file(client, expected, text):
    body = {
        "image": text,
        "method": "steerable",
        "params": {"sigma": 15},
        "mask": None,
        "strip_metadata": True,
    }
    np.testing.assert_array_equal(restored(client, json=body), expected)


def test_json_may_name_a_source(client, expected):
    source = finished(client, submit(client, method="steerable", params='{"sigma": 0}'))["outputs"]["image"][
        "href"
    ]
    steps = [{"method": "steerable", "params": {"sigma": 15}}]
    np.testing.assert_array_equal(restored(client, json={"source": source, "steps": steps}), expected)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"json": {"image": "https://example.org/a.png"}}, "base64"),
        ({"json": {"image": 3}}, "base64"),
        ({"json": [TEXT]}, "JSON object"),
        ({"json": {"image": TEXT, "metod": "auto"}}, "method"),
        ({"json": {"image": TEXT}, "params": {"method": "auto"}}, "in the address"),
        ({"content": PNG, "params": {"sigma": 3}}, "params"),
        ({"content": b"{", "headers": {"Content-Type": "application/json"}}, "not valid JSON"),
    ],
)
def test_a_bad_body_is_told_what_is_wrong(client, request_, cause):
    assert cause in problem(client.post("/v1/jobs", **request_), 422, "invalid_parameter")


def test_a_psf_may_be_a_file(client):
    psf = np.outer(*[np.array([1, 4, 6, 4, 1], np.uint8)] * 2)
    found = restored(client, files={"image": PNG, "psf": encoded(psf)}, data={"method": "deblur"})
    np.testing.assert_array_equal(found, pellucid.enhance(noisy(), "deblur", psf=psf).image)


@pytest.mark.parametrize("shape", [(5, 5), (81, 81), (31, 63, 3)])
def test_the_client_sends_a_psf_of_any_size(stack, tmp_path, shape):
    psf = np.random.default_rng(0).random(shape) / 1000
    psf[tuple(side // 2 for side in shape)] = 20
    with pellucid.Client(str(stack.client.base_url)) as client:
        data = np.stack([noisy(16)] * 4) if psf.ndim == 3 else noisy()
        pellucid.write(pellucid.Image(psf, "ZYX"[-psf.ndim :]), tmp_path / "psf.tif")
        for given in (psf, tmp_path / "psf.tif"):
            job = client.submit(data, "deblur", params={"psf": given})
            np.testing.assert_array_equal(job.request.steps[0].params["psf"], psf)
            client.delete(job)


def test_a_psf_file_that_is_too_large_is_called_so(client):
    files = {"image": PNG, "psf": PNG + bytes(17 << 20)}
    assert "psf: The file has over 16 MiB" in problem(
        client.post("/v1/jobs", files=files, data={"method": "deblur"}), 413, "too_large"
    )


def test_the_readmes_line_saves_the_result_or_nothing(stack, tmp_path):
    line = re.search(r"^curl .*", (ROOT / "README.md").read_text(), re.M)[0].replace(
        "http://127.0.0.1:8000", stack.url
    )
    for content, is_good in ((b"Words.", False), (noisy_png(256), True)):
        (tmp_path / "noisy.png").write_bytes(content)
        done = subprocess.run(["sh", "-c", f"{line} --max-redirs 2000"], cwd=tmp_path, env=environment())
        assert (done.returncode == 0, (tmp_path / "clean.png").exists()) == (is_good, is_good)
    assert decoded((tmp_path / "clean.png").read_bytes()).shape == (256, 256)


def test_a_refused_preflight_names_the_setting(client):
    headers = {"Origin": "https://app.example.org", "Access-Control-Request-Method": "POST"}
    assert "PELLUCID_CORS_ORIGINS" in problem(client.options("/v1/jobs", headers=headers), 400, "bad_request")


@pytest.mark.parametrize("axes", ["ZYXC", "CXYZ"])
def test_regions_samples_and_pieces_are_exact(client, axes):
    data = np.random.default_rng(0).integers(256, size=(9, 20, 30, 3), dtype=np.uint8)
    given = encoded(data.transpose(["ZYXC".index(letter) for letter in axes]), "NPY")
    path = f"/v1/jobs/{finished(client, submit(client, given, axes=axes, method='steerable'))['id']}"
    box = {"x": 25, "y": 3, "width": 10, "height": 4, "z": 1}
    np.testing.assert_array_equal(
        decoded(client.get(f"{path}/input/preview", params=box).content), data[1, 3:7, 25:]
    )
    assert client.get(f"{path}/samples?x=25&y=3&z=1").json()["input"] == data[1, 3, 25].tolist()
    piece = pellucid.read(io.BytesIO(client.get(f"{path}/input/piece", params=box).content))
    np.testing.assert_array_equal(
        piece.data.transpose([piece.axes.index(letter) for letter in "ZYXC"]), data[:4, 3:7, 25:]
    )
    assert client.get(f"{path}/input").content == given
    assert "outside" in problem(client.get(f"{path}/samples?x=30"), 422, "invalid_parameter")


@pytest.mark.skipif(not shutil.which("npm") and not os.environ.get("CI"), reason="Node.js is not installed.")
def test_generated_typescript_compiles(client, tmp_path):
    shutil.copytree(ROOT / "tests/e2e/typescript", tmp_path, dirs_exist_ok=True)
    (tmp_path / "openapi.json").write_bytes(client.get("/openapi.json").content)
    for command in (
        "npm install --ignore-scripts --no-audit --no-fund --no-update-notifier",
        "node_modules/.bin/openapi-typescript openapi.json -o api.d.ts",
        "node_modules/.bin/tsc --strict --noEmit --target es2022 --module nodenext calls.ts",
    ):
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
