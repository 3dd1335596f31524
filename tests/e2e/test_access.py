"""Keys, origins and limits."""

import time

import numpy as np
import pytest

from tests.e2e.cluster import cluster_in
from tests.e2e.processes import wait_until
from tests.e2e.stack import client_for, encoded, noisy_png, problem, submit

ORIGIN = "https://app.example"
LIMIT = 100_000
SETTINGS = {
    "api_keys": "alice-key,bob-key,carol-key,dave-key",
    "cors_origins": ORIGIN,
    "max_upload_bytes": LIMIT,
    "max_samples": 10**7,
    "max_queued_jobs": 2,
    "max_stored_bytes": 150_000,
    "jobs_per_minute": 6,
    "worker_memory": "450MB",
    "retention_seconds": 1,
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("access"), **SETTINGS) as started:
        yield started


@pytest.fixture(scope="module")
def api(cluster):
    """With no worker, so that jobs stay queued."""
    started = cluster.api()
    started.process.await_true(lambda: "API listening" in started.process.output)
    return started


@pytest.fixture
def alice(api, cluster):
    with client_for(api.url, "alice-key") as client:
        yield client
    cluster.valkey.client.flushall()


def post(client, image):
    return client.post("/v1/jobs", files={"image": image})


def padded(size):
    return noisy_png().ljust(size, b"\0")


def test_a_key_is_needed_except_to_look_around(api, cluster, alice):
    for headers in (
        {},
        {"Authorization": "Bearer alice"},
        {"X-API-Key": "é".encode()},
        {"Authorization": "Basic"},
    ):
        for path in ("/v1/jobs", "/v1/jobs/none", "/metrics"):
            response = api.client.get(path, headers=headers)
            problem(response, 401, "unauthorized")
            assert response.headers["www-authenticate"] == "Bearer"
    problem(post(api.client, noisy_png()), 401, "unauthorized")
    assert api.client.get("/v1/jobs", headers={"X-API-Key": "bob-key"}).status_code == 200
    assert [api.client.get(path).status_code for path in ("/healthz", "/v1/methods", "/docs")] == [200] * 3
    assert "No worker is ready" in problem(api.client.get("/readyz"), 503, "unavailable")
    submit(alice)
    assert not any(b"alice-key" in path.read_bytes() for path in cluster.folder.rglob("*") if path.is_file())


def test_one_key_never_sees_anothers_job(api, alice):
    job = submit(alice)
    path = f"/v1/jobs/{job['id']}"
    with client_for(api.url, "bob-key") as bob:
        for suffix in ("", "/events", "/outputs/image", "/outputs/image/preview", "/input/preview"):
            problem(bob.get(path + suffix), 404, "not_found")
        problem(bob.post(f"{path}/cancel"), 404, "not_found")
        problem(bob.delete(path), 404, "not_found")
        problem(bob.post("/v1/jobs", data={"source": f"{path}/outputs/image"}), 404, "not_found")
        assert bob.get("/v1/jobs").json() == {"jobs": [], "next_cursor": None}
    assert alice.get("/v1/jobs").json()["jobs"] == [job]


def test_browsers_of_a_listed_origin_can_read_even_refusals(api, alice):
    asking = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization,idempotency-key",
    }
    assert api.client.options("/v1/jobs", headers={"Origin": ORIGIN, **asking}).status_code == 200
    refusal = alice.post("/v1/jobs", files={"image": padded(9 * LIMIT)}, headers={"Origin": ORIGIN})
    problem(refusal, 413, "too_large")
    assert refusal.headers["access-control-allow-origin"] == ORIGIN
    exposed = set(refusal.headers["access-control-expose-headers"].split(", "))
    assert {"Location", "Content-Disposition", "Retry-After", "ETag"} <= exposed
    assert (
        "access-control-allow-origin"
        not in alice.get("/v1/jobs", headers={"Origin": "https://other.example"}).headers
    )


def test_uploads_are_capped_exactly_and_while_they_stream(alice):
    assert "100,000 bytes" in problem(post(alice, padded(LIMIT + 1)), 413, "too_large")
    assert post(alice, padded(LIMIT)).status_code == 202
    # With no length and no end, only the cap on the stream can make this a 413.
    chunks = iter(
        [b'--b\r\nContent-Disposition: form-data; name="image"; filename="a"\r\n\r\n', *[bytes(LIMIT)] * 9]
    )
    response = alice.post(
        "/v1/jobs", content=chunks, headers={"content-type": "multipart/form-data; boundary=b"}
    )
    problem(response, 413, "too_large")


def test_samples_and_memory_are_judged_from_the_header(alice):
    assert "10,000,000" in problem(post(alice, encoded(np.zeros((4000, 4000), np.uint8))), 413, "too_large")
    form = {"files": {"image": encoded(np.zeros((3000, 3000), np.uint8))}, "data": {"method": "adaptive"}}
    detail = problem(alice.post("/v1/jobs", **form), 413, "too_large")
    assert "needs about" in detail
    assert "there are 450 MB" in detail


def test_a_full_queue_and_a_full_store_say_when_to_return(alice, cluster):
    first = submit(alice, padded(LIMIT))
    blobs = set(cluster.store.iterdir())
    full_store = post(alice, padded(LIMIT))
    assert set(cluster.store.glob("*/image")) <= {folder / "image" for folder in blobs}
    submit(alice)
    full_queue = post(alice, noisy_png())
    for response, code in ((full_store, "storage_full"), (full_queue, "queue_full")):
        problem(response, 503, code)
        assert int(response.headers["retry-after"]) > 0
    alice.delete(f"/v1/jobs/{first['id']}")
    submit(alice, padded(LIMIT))


def test_the_rate_is_limited_for_each_key(api, alice):
    started = time.monotonic()
    answers = [post(alice, b"no image") for _ in range(9)]
    allowed = sum(answer.status_code == 422 for answer in answers)
    assert 6 <= allowed <= 6 + (time.monotonic() - started) / 10
    problem(answers[-1], 429, "rate_limited")
    assert 1 <= int(answers[-1].headers["retry-after"]) <= 10
    with client_for(api.url, "bob-key") as bob:
        submit(bob)


def test_a_queued_job_misses_its_deadline_and_then_expires(alice, cluster):
    job = submit(alice, deadline=0.1)
    path = f"/v1/jobs/{job['id']}"
    assert alice.get(path, params={"wait": 30}).json()["error"]["code"] == "deadline_exceeded"
    wait_until(lambda: not list(cluster.store.glob(f"*{job['id']}")))
    problem(alice.get(path), 404, "not_found")
