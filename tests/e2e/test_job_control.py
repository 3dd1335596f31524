"""Following, stopping and erasing jobs, and what a job can do to its worker."""

import json
import time

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.e2e.cluster import cluster_in, rig
from tests.e2e.processes import wait_until
from tests.e2e.stack import finish, look, noisy_png, problem, submit


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("control"), concurrency=2, lease_seconds=2) as started:
        yield started


@pytest.fixture(scope="module")
def client(cluster):
    cluster.worker()
    return cluster.api().ready()


def cancel(client, job):
    return client.post(f"/v1/jobs/{job['id']}/cancel").raise_for_status().json()


def computing(client, pulse, **params):
    """A job that would compute for a minute, once it has begun to."""
    job = submit(client, **rig(seconds=60, pulse=pulse, **params))
    wait_until(lambda: pulse.exists() and pulse.read_text())
    return job


def last_beat(pulse):
    """When the computation ended, once it has."""
    wait_until(lambda: time.time() - pulse.stat().st_mtime > 0.5)
    return pulse.stat().st_mtime


def events(response):
    lines = (line.partition(": ")[2] for line in response.iter_lines() if line.startswith(("event", "data")))
    return ((name, json.loads(data)) for name, data in zip(lines, lines, strict=True))


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}


def test_events_tell_of_real_progress(client):
    job = submit(client, **rig(seconds=1))
    with client.stream("GET", f"/v1/jobs/{job['id']}/events") as response:
        names, states = zip(*events(response), strict=True)
    progress = [state["progress"] for state in states]
    assert (set(names[:-1]), names[-1], states[-1]) == ({"progress"}, "done", look(client, job))
    assert progress == sorted(progress)
    assert any(0.1 < fraction < 0.9 for fraction in progress)


@pytest.mark.parametrize("manner", ["polite", "deaf"])
def test_cancel_stops_the_computation(client, tmp_path, manner):
    job = computing(client, tmp_path / "pulse", manner=manner)
    process = int((tmp_path / "pulse").read_text())
    assert cancel(client, job)["status"] == "cancelled"
    last_beat(tmp_path / "pulse")
    assert wait_until(lambda: psutil.pid_exists(process) == (manner == "polite"))
    assert "cancelled" in problem(client.get(f"/v1/jobs/{job['id']}/outputs/image"), 409, "no_result")
    done = finish(client, submit(client))
    assert cancel(client, done) == done


def test_small_jobs_pass_long_ones_which_know_their_place(client, tmp_path):
    long = [computing(client, tmp_path / name) for name in "ab"]
    finish(client, submit(client))
    states = sorted((look(client, job) for job in long), key=lambda job: job["status"])
    assert [(job["status"], job["queue_position"]) for job in states] == [("queued", 1), ("running", None)]
    assert "made way" in states[0]["note"]
    for job in states:
        cancel(client, job)


def test_enhance_hands_over_a_job_that_outlasts_the_wait(client):
    response = client.post("/v1/enhance?wait=0.1", files={"image": noisy_png()}, data=rig(seconds=60))
    assert (response.status_code, response.headers["location"]) == (202, f"/v1/jobs/{response.json()['id']}")
    with client.stream("GET", f"{response.headers['location']}/events") as stream:
        assert client.delete(response.headers["location"]).status_code == 204
        name, last = list(events(stream))[-1]
    assert (name, last["code"]) == ("problem", "not_found")


def test_a_deadline_fails_the_job(client):
    response = client.post(
        "/v1/enhance", files={"image": noisy_png()}, data={**rig(seconds=60), "deadline": 0.3}
    )
    problem(response, 422, "deadline_exceeded")
    assert look(client, {"id": response.json()["job_id"]})["status"] == "failed"


def test_delete_erases_every_byte(client, cluster):
    response = client.post("/v1/enhance", files={"image": ("Jane-Doe-1970.png", noisy_png())})
    job_id = response.headers["pellucid-job-id"]
    client.get(f"/v1/jobs/{job_id}/outputs/certainty?format=png").raise_for_status()

    def in_redis_files():
        try:
            return any(b"Jane-Doe" in path.read_bytes() for path in cluster.folder.glob("appendonlydir/*"))
        except FileNotFoundError:
            return True

    assert (len(list(cluster.store.glob(f"*{job_id}/*"))), in_redis_files()) == (4, True)
    assert client.delete(f"/v1/jobs/{job_id}").status_code == 204
    assert not list(cluster.store.glob(f"*{job_id}"))
    problem(client.get(f"/v1/jobs/{job_id}"), 404, "not_found")
    cluster.valkey.client.delete("pellucid:compacted")  # An earlier test has used this minute's rewrite.
    wait_until(lambda: not in_redis_files())


def test_an_idempotency_key_gives_one_job(client, cluster):
    def send(image, name="a.png", **fields):
        return client.post(
            "/v1/jobs", files={"image": (name, image)}, data=fields, headers={"Idempotency-Key": "k"}
        )

    job = finish(client, send(noisy_png()).json())
    assert send(noisy_png(), "renamed.png", method="AUTO").json() == job
    problem(send(noisy_png(seed=1)), 422, "idempotency_mismatch")
    problem(send(noisy_png(), format="tiff"), 422, "idempotency_mismatch")


def test_listing_is_paged(client):
    ids = [submit(client)["id"] for _ in range(3)][::-1]
    first = client.get("/v1/jobs", params={"limit": 2}).json()
    second = client.get("/v1/jobs", params={"limit": 1, "cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids
    finish(client, {"id": ids[0]})


def test_a_job_that_kills_its_process_fails_alone(client):
    before = metrics(client)
    bystander, poison = submit(client, **rig(seconds=1)), submit(client, **rig(fault="kill_child"))
    poison = look(client, poison, 60)
    assert (poison["status"], poison["error"]["code"], poison["attempts"]) == ("failed", "worker_lost", 3)
    assert finish(client, bystander)["attempts"] == 1
    after = metrics(client)
    assert after["pellucid_job_retries_total",] - before["pellucid_job_retries_total",] == 2
    assert after["pellucid_jobs_ended_total", "failed"] - before["pellucid_jobs_ended_total", "failed"] == 1
    assert after["pellucid_job_run_seconds_sum",] - before["pellucid_job_run_seconds_sum",] > 1
    assert after["pellucid_job_wait_seconds_count",] - before["pellucid_job_wait_seconds_count",] >= 2
    assert (after["pellucid_queue_depth", "small"], after["pellucid_workers",]) == (0, 1)


@pytest.mark.parametrize(("fault", "code"), [("memory", "too_large"), ("bug", "internal_error")])
def test_an_exception_is_stated_and_not_retried(client, fault, code):
    job = look(client, submit(client, **rig(fault=fault)), 60)
    assert (job["status"], job["error"]["code"], job["attempts"]) == ("failed", code, 1)
    assert "secret" not in job["error"]["detail"]


def test_native_code_that_keeps_the_gil_keeps_its_lease(client):
    assert finish(client, submit(client, **rig(seconds=3.5, manner="greedy")))["attempts"] == 1
