"""Outputs on another grid over HTTP, from jobs that run whole and in parts."""

import io
import json

import numpy as np
import pytest
import tifffile
from PIL import Image

import pellucid
from scenes import blurs
from scenes.measures import psnr
from scenes.pictures import astronaut
from scenes.raws import Camera
from tests.e2e.cluster import cluster_in
from tests.e2e.stack import encoded, finish, problem, submit
from tests.parts.test_plans import PICTURE, megabytes, stored

TRUTH = astronaut()[:128, 40:220]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with cluster_in(
        tmp_path_factory.mktemp("enhancing"), worker_memory=megabytes(40), max_samples="4000000"
    ) as cluster:
        api = cluster.api()
        cluster.worker()
        yield api.ready()


def picture(answer):
    assert answer.status_code == 200, answer.text
    return np.asarray(Image.open(io.BytesIO(answer.content)))


@pytest.mark.parametrize(("rows", "columns", "is_in_parts"), [(60, 80, False), (400, 900, True)])
def test_an_enlarged_job_is_read_by_region_and_converted(client, rows, columns, is_in_parts):
    given = stored(PICTURE[:rows, :columns])
    job = finish(client, submit(client, encoded(given, "NPY"), method="upscale", params='{"denoise": false}'))
    assert ("parts" in job["report"]) == is_in_parts
    path, image = f"/v1/jobs/{job['id']}", job["outputs"]["image"]
    made = np.load(io.BytesIO(client.get(image["href"]).content))
    assert psnr(made, pellucid.enhance(given, "upscale", denoise=False).image) > 55
    np.testing.assert_array_equal(picture(client.get(image["href"], params={"format": "png"})), made)
    assert (
        tifffile.imread(io.BytesIO(client.get(job["outputs"]["certainty"]["href"]).content)).shape
        == made.shape
    )
    region = {"x": 100, "y": 70, "width": 40, "height": 30}
    np.testing.assert_array_equal(
        picture(client.get(f"{path}/outputs/image/preview", params=region)), made[70:100, 100:140]
    )
    samples = client.get(f"{path}/samples", params={"x": 151, "y": 111}).json()
    assert (samples["input"], samples["outputs"]["image"]) == ([given[55, 75]], [made[111, 151]])


def test_an_output_past_the_limit_is_refused_at_once(client):
    png = encoded(stored(PICTURE[:300, :300]), "PNG")
    answer = client.post(
        "/v1/jobs", files={"image": png}, data={"method": "upscale", "params": '{"scale": 8}'}
    )
    assert "2048 x 2400" in problem(answer, 413, "too_large")


def test_a_raw_file_is_developed_when_a_picture_is_asked_for(client):
    raw, fast, upright = Camera(orientation=6).dng(TRUTH), json.dumps({"effort": "fast"}), np.rot90(TRUTH, -1)
    asked = finish(client, submit(client, raw, params=fast, format="jpeg"))
    assert [step["method"] for step in asked["request"]["steps"]] == ["auto", "develop"]
    assert psnr(picture(client.get(asked["outputs"]["image"]["href"])), upright) > 28
    mosaic = finish(client, submit(client, raw, params=fast))["outputs"]["image"]
    assert psnr(picture(client.get(mosaic["href"], params={"format": "webp"})), upright) > 28
    assert picture(client.get(mosaic["preview"])).shape == TRUTH.shape
    photo = finish(client, submit(client, raw, method="photo", params=fast))["outputs"]["image"]
    assert client.get(photo["href"]).headers["content-type"] == "image/jpeg"
    assert picture(client.get(photo["href"], params={"format": "png"})).shape == upright.shape


def test_the_psf_is_an_output(client):
    given = blurs.blurred(PICTURE[:300, :300], blurs.psf_of("disc", 3))[0]
    job = finish(client, submit(client, encoded(given, "PNG"), method="sharpen", params='{"effort": "fast"}'))
    psf = tifffile.imread(io.BytesIO(client.get(job["outputs"]["psf"]["href"]).content))
    np.testing.assert_allclose(psf, job["report"]["blur"]["psf"], rtol=1e-6)
    assert picture(client.get(job["outputs"]["psf"]["preview"])).shape == psf.shape == (7, 7)
