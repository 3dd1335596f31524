"""The main job and its bad requests, against the real `pellucid serve`."""

import io
import json
import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

import pellucid
from pellucid.registry import METHODS
from tests.e2e.stack import decoded, encoded, finish, noisy, noisy_png, problem, scene, serving, submit
from tests.formats import attaching
from tests.formats.files import zipped
from tests.formats.test_series import pages

PNG = noisy_png()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("main")) as started:
        yield started


@pytest.fixture(scope="module")
def client(stack):
    return stack.client


@pytest.fixture(scope="module")
def job(client):
    return finish(client, submit(client))


def enhance(client, image=PNG, files=None, **fields):
    return client.post("/v1/enhance", files={"image": image, **(files or {})}, data=fields)


def test_a_noisy_picture_comes_back_clean(client):
    response = enhance(client, ('写真 "1".png', PNG, "text/plain"))
    restored = decoded(response.content)
    assert response.headers["content-type"] == "image/png"
    assert "%E5%86%99%E7%9C%9F" in response.headers["content-disposition"]
    assert np.std(restored - scene()) < np.std(noisy() - scene()) / 2
    np.testing.assert_array_equal(restored, pellucid.enhance(noisy()).image)
    assert client.get(response.headers["content-location"]).content == response.content


@pytest.mark.parametrize(
    ("format", "array"),
    [
        ("JPEG", np.dstack([noisy()] * 3)),
        ("TIFF", noisy().astype(np.uint16) * 200),
        ("TIFF", noisy() / np.float32(9)),
    ],
)
def test_the_format_and_depth_come_back(client, format, array):
    response = enhance(client, encoded(array, format))
    assert response.headers["content-type"] == f"image/{format.lower()}"
    assert (decoded(response.content).shape, decoded(response.content).dtype) == (array.shape, array.dtype)


def test_every_output_is_exact_as_npy_and_tiff(client, job):
    result = pellucid.enhance(noisy())
    assert list(job["outputs"]) == ["image", "certainty", "uncertainty"]
    assert (job["progress"], job["attempts"], job["report"]["noise"]) == (1, 1, result.report["noise"])
    for name, output in job["outputs"].items():
        assert client.get(output["href"]).headers["content-type"] == output["media_type"]
        tiff, npy = (
            client.get(output["href"], params={"format": format}).content for format in ("TIF", "npy")
        )
        np.testing.assert_array_equal(tifffile.imread(io.BytesIO(tiff)), result.outputs[name], strict=True)
        np.testing.assert_array_equal(decoded(npy), result.outputs[name], strict=True)


@pytest.mark.parametrize("name", METHODS)
def test_every_method_runs_and_its_outputs_are_served(client, name):
    method = METHODS[name]
    frame = noisy(32)
    data = np.broadcast_to(frame, (6,) * (min(method.dimensions) - 2) + frame.shape)
    axes = "TZYX"[4 - data.ndim :].replace("Z", "T" if data.ndim == 3 else "Z")
    files = {"image": encoded(data, "NPY")}
    if getattr(method, "needs_training", False):
        files["training"] = encoded(np.where(scene(32) > 140, 1, 2).astype(np.uint8))
    params = {"mosaic": "RGGB"} if name == "develop" else {}
    fields = {"method": name.upper(), "axes": axes, "params": json.dumps(params)}
    accepted = client.post("/v1/jobs", files=files, data=fields)
    assert accepted.status_code == 202, accepted.text
    ended = finish(client, accepted.json())
    assert ended["request"]["steps"] == [{"method": name, "params": params}]
    sides = {("upscale", each): (64, 64) for each in ended["outputs"]} | {("sharpen", "psf"): (1, 1)}
    for called, output in ended["outputs"].items():
        assert (
            list(decoded(client.get(output["href"], params={"format": "npy"}).content).shape)
            == output["shape"]
        )
        if 0 not in output["shape"]:
            assert (
                client.get(output["href"]).raise_for_status().headers["content-type"] == output["media_type"]
            )
        if output["axes"]:
            preview = decoded(client.get(output["preview"]).raise_for_status().content)
            assert preview.shape[:2] == sides.get((name, called), frame.shape)


@pytest.mark.parametrize("query", ["", "?format=npy", "?format=bmp"])
def test_etag_range_and_head(client, job, query):
    href = job["outputs"]["image"]["href"] + query
    whole, head = client.get(href), client.head(href)
    etag, size = whole.headers["etag"], len(whole.content)
    assert (head.headers["etag"], head.headers["content-length"], head.content) == (etag, str(size), b"")
    assert client.get(href, headers={"If-None-Match": f'"x", W/{etag}'}).status_code == 304
    for asked, start, stop in (
        ("5-9", 5, 10),
        ("-7", size - 7, size),
        ("3-", 3, size),
        ("0-999999", 0, size),
    ):
        part = client.get(href, headers={"Range": f"bytes={asked}", "If-Range": etag})
        assert (part.status_code, part.content) == (206, whole.content[start:stop])
        assert part.headers["content-range"] == f"bytes {start}-{stop - 1}/{size}"
    for ignored in (
        {"Range": "bytes=0-1", "If-Range": '"old"'},
        {"Range": "bytes=9-5"},
        {"Range": "bytes=0-1,4-5"},
    ):
        assert client.get(href, headers=ignored).content == whole.content
    problem(client.get(href, headers={"Range": f"bytes={size}-"}), 416, "range_not_satisfiable")


def test_conversion_warns_and_metadata_can_be_stripped(client):
    response = enhance(client, encoded(noisy().astype(np.uint16) * 200), format="JPG")
    report = client.get(f"/v1/jobs/{response.headers['pellucid-job-id']}").json()["report"]
    assert response.headers["content-type"] == "image/jpeg"
    assert json.loads(response.headers["pellucid-warnings"]) == report["warnings"] != []
    exif = Image.Exif()
    exif[0x010F] = "Camera maker"
    tagged = encoded(noisy(), exif=exif)
    for strip in (False, True):
        href = enhance(client, tagged, strip_metadata=strip).headers["content-location"]
        assert [b"Camera maker" in client.get(href + query).content for query in ("", "?format=jpg")] == [
            not strip
        ] * 2


def test_nothing_erased_or_stripped_is_served_and_a_gain_map_is_kept(client):
    photo = encoded(attaching.SCENE, "JPEG", quality=95, exif=attaching.exif_with_thumbnail())
    mask = {"mask": encoded(attaching.MASK)}
    for files in (None, mask):
        href = enhance(client, photo, files, method="fill").headers["content-location"]
        served = [client.get(href + query).content for query in ("", "?format=png", "?quality=50")]
        assert [attaching.THUMBNAIL in each for each in served] == [files is None] * 3
    stack = zipped({"Ann/1.jpg": photo, "Ann/2.jpg": photo})
    assert b"Ann" not in enhance(client, stack, method="steerable", strip_metadata=True).content
    response = enhance(client, attaching.heif_with("avif"), mask, method="fill")
    for served in (response, client.get(response.headers["content-location"] + "?quality=50")):
        assert 0 < attaching.gain_map_of(served.content).max() < 160


def test_mask_certainty_and_nodata_reach_the_method(client):
    mask, certainty = np.eye(64, dtype=np.uint8), np.where(scene() > 150, 51, 255).astype(np.uint8)
    response = enhance(client, files={"mask": encoded(mask), "certainty": encoded(certainty)}, nodata="80")
    expected = pellucid.enhance(noisy(), mask=mask, certainty=certainty / np.float32(255), nodata=80)
    np.testing.assert_array_equal(decoded(response.content), expected.image)


@pytest.mark.parametrize(
    "part",
    [
        (None, '\ufeff{"sigma": 40}'),
        ("blob", '{"sigma": 40}', "application/json"),
        ("p", '{"sigma": 40}'.encode("utf-16")),
    ],
)
def test_params_as_people_send_them(client, part):
    response = enhance(client, files={"params": part, "mask": ("", b"")}, method="Steerable", axes="")
    np.testing.assert_array_equal(
        decoded(response.content), pellucid.enhance(noisy(), "steerable", sigma=40).image
    )


def test_steps_run_in_order(client):
    steps = [{"method": "steerable", "params": {"sigma": sigma}} for sigma in (5, 9)]
    report = finish(client, submit(client, steps=json.dumps(steps)))["report"]
    assert [step["params"]["sigma"] for step in report["steps"]] == [5, 9]


def test_previews_show_any_slice_on_one_scale(client):
    volume = np.stack([np.full((20, 40), level, np.uint16) for level in (1000, 2000, 3000, 4000, 5000)])
    ended = finish(client, submit(client, encoded(volume, "NPY"), axes="ZYX", spacing="3,1,1"))
    assert ended["report"]["spacing"] == [3, 1, 1]
    for href in (ended["input"]["preview"], ended["outputs"]["image"]["preview"]):
        levels = [decoded(client.get(href, params={"z": z}).content).mean() for z in (0, 1, 4)]
        assert levels == pytest.approx([0, 64, 255], abs=8)
        assert decoded(client.get(href, params={"size": 10}).content).shape == (5, 10)
        assert "from 0 to 4" in problem(client.get(href, params={"z": 5}), 422, "invalid_parameter")


def _declaring(width, height):
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    return PNG[:12] + header + struct.pack(">I", zlib.crc32(header)) + PNG[33:]


@pytest.mark.parametrize(
    ("files", "fields", "status", "code", "cause"),
    [
        ({"image": b""}, {}, 422, "empty_file", "empty"),
        ({"image": b"just some text"}, {}, 422, "unsupported_format", ""),
        ({"image": PNG[:900]}, {}, 422, "truncated_file", ""),
        ({"image": _declaring(90_000, 90_000)}, {}, 413, "too_large", "90"),
        ({"image": (None, "noisy.png")}, {}, 422, "invalid_parameter", "image=@"),
        ({"imgae": PNG}, {}, 422, "invalid_parameter", "Did you mean 'image'"),
        ({"image": PNG, "params": b""}, {}, 422, "invalid_parameter", "params is empty"),
        ({"mask": PNG}, {}, 422, "invalid_parameter", "'image'"),
        ([("image", PNG), ("image", PNG)], {}, 422, "invalid_parameter", "twice"),
        ({"image": PNG, "mask": noisy_png(8)}, {}, 422, "invalid_input", "(8, 8)"),
        ({"image": PNG, "mask": b"text"}, {}, 422, "unsupported_format", "mask: "),
        ({"image": PNG}, {"sigma": "5"}, 422, "invalid_parameter", "'params'"),
        ({"image": PNG}, {"method": "steerble"}, 422, "invalid_parameter", "Did you mean 'steerable'"),
        ({"image": PNG}, {"params": '{"sigm": 1}'}, 422, "invalid_parameter", "Did you mean 'sigma'"),
        ({"image": PNG}, {"params": '{"sigma": NaN}'}, 422, "invalid_parameter", "finite"),
        ({"image": PNG}, {"params": "x" * 70_000}, 400, "bad_request", "size"),
        ({"image": PNG}, {"format": "docx"}, 422, "invalid_parameter", "Unknown format"),
        ({"image": PNG}, {"axes": "ZYX"}, 422, "invalid_input", "3 axes"),
        ({"image": PNG}, {"spacing": "1,nan"}, 422, "invalid_input", "spacing"),
        (
            {"image": PNG},
            {"callback_url": "http://127.0.0.1/"},
            403,
            "address_not_allowed",
            "CALLBACK_PREFIXES",
        ),
    ],
)
def test_a_bad_form_is_told_its_cause(client, files, fields, status, code, cause):
    assert cause in problem(client.post("/v1/enhance", files=files, data=fields), status, code)


def test_other_bad_requests(client, job):
    multipart = {"content-type": "multipart/form-data; boundary=b"}
    problem(client.post("/v1/enhance", json={}), 422, "invalid_parameter")
    problem(client.post("/v1/enhance", data={"image": "in.png"}), 415, "unsupported_media_type")
    problem(client.post("/v1/enhance", content=b"nonsense", headers=multipart), 400, "bad_request")
    problem(client.post("/v1/enhance?method=auto", files={"image": PNG}), 422, "invalid_parameter")
    problem(client.get(f"/v1/jobs/{job['id']}?wait=nan"), 422, "invalid_parameter")
    problem(client.get("/v1/jobs", headers={"host": "other.example"}), 403, "address_not_allowed")
    for path in ("/v1/jobs/none", f"/v1/jobs/{'0' * 32}", f"/v1/jobs/{job['id']}/outputs/none", "/v2"):
        problem(client.get(path), 404, "not_found")
    wrong = client.put(f"/v1/jobs/{job['id']}")
    problem(wrong, 405, "method_not_allowed")
    assert wrong.headers["allow"] == "DELETE, GET"


def test_methods_health_and_documentation(client):
    listed = client.get("/v1/methods").json()["methods"]
    assert {method["name"]: list(method["params"]["properties"]) for method in listed} == {
        name: list(method.params.model_fields) for name, method in METHODS.items()
    }
    assert client.get("/healthz").json() == {"status": "alive"}
    assert client.get("/readyz").json() == {"status": "ready", "workers": 1}
    assert client.head("/healthz").status_code == client.head("/readyz").status_code == 200
    page = client.get("/docs").text
    assert "https://" not in page
    assert client.get(page.split('<script src="')[1].split('"')[0]).status_code == 200


def test_logs_tie_requests_to_jobs(stack):
    response = stack.client.post("/v1/enhance", files={"image": PNG}, headers={"X-Request-ID": "mine-1"})
    job_id = response.headers["pellucid-job-id"]

    def lines():
        found = [json.loads(line) for line in stack.process.output.splitlines() if job_id in line]
        return {line["process"]: line for line in found} if len(found) == 2 else None

    logged = stack.process.await_true(lines)
    assert response.headers["x-request-id"] == logged["api"]["request_id"] == "mine-1"
    assert (logged["worker"]["event"], logged["worker"]["job_id"]) == ("Job succeeded", job_id)


def test_series_and_quality_in_the_form_and_in_downloads(client):
    job = finish(client, submit(client, pages(noisy(96), noisy(64)), series=1, format="jpeg", quality=10))
    href = job["outputs"]["image"]["href"]
    coarse, same, fine = (client.get(href + query).content for query in ("", "?quality=10", "?quality=95"))
    assert (decoded(coarse).shape, same) == ((64, 64), coarse)
    exact = decoded(client.get(f"{href}?format=npy").content).astype(float)
    assert np.std(decoded(fine) - exact) < np.std(decoded(coarse) - exact) / 2
    problem(client.get(f"{href}?quality=0"), 422, "invalid_parameter")
    problem(enhance(client, series=1), 422, "invalid_parameter")
