"""Without keys, the service is for the user who started it."""

import os
import re
import subprocess

import pytest

from pellucid import Client
from tests.e2e.cluster import cluster_in
from tests.e2e.stack import noisy_png, problem, submit

LISTED, OTHER = "https://app.example", "https://other.example"
NOBODY = 65534
PUBLIC = ("/healthz", "/readyz", "/v1/methods", "/v1/formats")
FOREIGN_PAGES = [
    {"Origin": OTHER, "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
    {"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"},
    {"Origin": "http://127.0.0.1:1"},
    {"Origin": "null"},
    {"Origin": f"{LISTED}.org"},
    {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
    {"Referer": f"{OTHER}/{LISTED}", "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"},
]
VISITORS = [
    {"X-Forwarded-For": "203.0.113.9"},
    {"X-Forwarded-For": "127.0.0.1"},
    {"X-Forwarded-Proto": "https"},
    {"Forwarded": "for=203.0.113.9"},
    {"Via": "1.1 gateway"},
    {"X-Real-IP": "203.0.113.9"},
    {"CF-Connecting-IP": "203.0.113.9"},
    {"Host": "pictures.example"},
    {"Host": "203.0.113.1:8000"},
    {"Host": "["},
]
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="Only root can act as another user.")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("keyless"), cors_origins=LISTED) as started:
        yield started


def listening(api):
    api.process.await_true(lambda: "API listening" in api.process.output)
    return api


@pytest.fixture(scope="module")
def api(cluster):
    return listening(cluster.api())


@pytest.fixture(scope="module")
def shared(cluster):
    return listening(cluster.api(allow_anonymous=True))


def post(api, headers):
    return api.client.post("/v1/jobs", files={"image": noisy_png()}, headers=headers)


def curl(url, user):
    command = ["curl", "-q", "--silent", "--noproxy", "*", "--max-time", "30", url]
    return subprocess.run(command, user=user, cwd="/", capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("headers", FOREIGN_PAGES + VISITORS, ids=str)
def test_no_route_with_jobs_serves_another_site_or_a_proxy(api, headers):
    job = submit(api.client)
    before = api.client.get("/v1/jobs").json()
    for path, operations in api.client.get("/openapi.json").json()["paths"].items():
        for verb in () if path in PUBLIC else operations:
            address = re.sub(r"\{\w+\}", "image", path.replace("{job_id}", job["id"]))
            assert api.client.request(verb, address, headers=headers).status_code == 403, (verb, path)
    assert "PELLUCID_" in problem(post(api, headers), 403, "address_not_allowed")
    assert api.client.get("/v1/jobs").json() == before
    assert api.client.get("/healthz", headers=headers).status_code == 200


def test_the_users_own_programs_and_pages_are_served(api):
    for headers in (
        {},
        {"Host": "localhost:9000"},  # As through a tunnel of ssh.
        {"Origin": api.url},
        {"Origin": api.url, "Sec-Fetch-Site": "same-origin"},
        {"Origin": LISTED, "Sec-Fetch-Site": "cross-site"},
    ):
        job = post(api, headers).raise_for_status().json()
    for headers in (
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document", "Referer": OTHER},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image", "Referer": f"{LISTED}/gallery"},
    ):
        assert api.client.get(f"/v1/jobs/{job['id']}", headers=headers).status_code == 200
    with Client(api.url) as client:
        assert client.job(job["id"]).status == "queued"


@as_root
def test_another_user_is_refused_unless_the_service_is_shared(api, shared):
    job = submit(api.client)
    assert job["id"] in curl(f"{api.url}/v1/jobs", 0)
    for path in ("/v1/jobs", f"/v1/jobs/{job['id']}/input"):
        assert "only the user who started it" in curl(api.url + path, NOBODY)
    assert job["id"] in curl(f"{shared.url}/v1/jobs", NOBODY)


def test_a_shared_service_serves_a_proxy_but_no_other_site(shared):
    for headers in VISITORS[:-1]:
        assert post(shared, headers).status_code == 202
    page_behind_proxy = {"Origin": "http://pictures.example", "X-Forwarded-Host": "pictures.example"}
    assert post(shared, page_behind_proxy).status_code == 202
    for headers in FOREIGN_PAGES:
        problem(post(shared, headers), 403, "address_not_allowed")
