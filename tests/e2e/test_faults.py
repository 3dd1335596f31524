"""No accepted job is lost."""

import resource
import signal

import psutil
import pytest

from tests.e2e.cluster import cluster_in, rig
from tests.e2e.faults import OPERATIONS, VICTIMS, Plan, run_trial
from tests.e2e.processes import wait_until
from tests.e2e.stack import finish, look, noisy_png, problem, submit


def test_a_short_run_of_the_harness(tmp_path):
    plan = Plan(jobs=48, kills=5, job_seconds=0.3, down_seconds=0.5, lease_seconds=2)
    found = run_trial(tmp_path, plan)
    assert found.violations == []
    assert set(found.kills) == {*VICTIMS, "everything"}
    assert found.attempts[1] < plan.jobs == found.endings.total()


def test_a_short_run_of_the_harness_with_split_jobs(tmp_path):
    plan = Plan(jobs=10, kills=5, job_seconds=0.3, down_seconds=0.5, lease_seconds=2, split=1)
    found = run_trial(tmp_path, plan)
    assert found.violations == []
    assert found.parts > 4 * plan.jobs


def test_a_short_run_of_the_harness_with_an_operator(tmp_path):
    plan = Plan(jobs=60, kills=4, job_seconds=0.2, operations=1)
    found = run_trial(tmp_path, plan)
    assert found.violations == []
    assert (set(found.kills), found.endings) == (set(OPERATIONS), {"succeeded": plan.jobs})


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("faults"), lease_seconds=1, drain_seconds=2) as started:
        yield started


@pytest.fixture(scope="module")
def api(cluster):
    return cluster.api()


@pytest.fixture(scope="module")
def worker(cluster):
    return cluster.worker()


@pytest.fixture
def client(worker, api):
    if worker.popen.poll() is not None:
        worker.start()
    return api.ready()


def running(client, **params):
    job = submit(client, **rig(**params))
    wait_until(lambda: look(client, job)["progress"] > 0)
    return job


def post(client):
    return client.post("/v1/jobs", files={"image": noisy_png(512)})


def test_an_unreachable_store_is_stated_and_waited_for(cluster, client):
    done, job = finish(client, submit(client)), running(client, seconds=1)
    away = cluster.store.rename(cluster.folder / "away")
    try:
        assert "store" in problem(post(client), 503, "unavailable")
        problem(client.get(done["outputs"]["image"]["href"]), 503, "unavailable")
        wait_until(lambda: "store" in client.get("/readyz").text)
        assert "waiting for the store" in wait_until(lambda: look(client, job)["note"])
        assert client.delete(f"/v1/jobs/{done['id']}").status_code == 204
    finally:
        away.rename(cluster.store)
    assert finish(client, job)["attempts"] == 1
    wait_until(lambda: not list(cluster.store.glob(f"*{done['id']}")))


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs limits on other processes")
def test_a_disk_that_takes_no_more_is_stated_and_leaves_no_half_file(cluster, api, client):
    process, before = psutil.Process(api.process.pid), set(cluster.store.glob("*/*"))
    limits = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        response = post(client)
    finally:
        process.rlimit(resource.RLIMIT_FSIZE, limits)
    assert "full" in problem(response, 503, "storage_full")
    assert set(cluster.store.glob("*/*")) <= before
    finish(client, post(client).json())


def test_a_job_computes_on_while_redis_is_dead(cluster, api, client, tmp_path):
    job = running(client, seconds=1, pulse=tmp_path / "pulse")
    cluster.valkey.process.kill()
    for response in (post(client), client.get("/readyz"), client.get(f"/v1/jobs/{job['id']}")):
        assert "Redis" in problem(response, 503, "unavailable")
        assert "retry-after" in response.headers
    assert "pellucid_redis_up 0" in client.get("/metrics").text
    wait_until(lambda: list(cluster.store.glob(f"*{job['id']}/*.arrays")))
    cluster.valkey.start()
    assert finish(client, job)["status"] == "succeeded"


def test_a_stopping_worker_finishes_what_it_can_and_hands_back_the_rest(worker, client):
    endless, short = running(client, seconds=60), running(client, seconds=0.8)
    assert worker.stop(signal.SIGTERM) == 0
    assert look(client, short)["status"] == "succeeded"
    endless = look(client, endless)
    assert (endless["status"], endless["attempts"]) == ("queued", 0)
    assert "No worker" in problem(client.get("/readyz"), 503, "unavailable")
    client.delete(f"/v1/jobs/{endless['id']}")


def test_sigterm_to_every_process_costs_no_attempt(worker, client):
    short, long = running(client, seconds=1), running(client, seconds=600)
    assert worker.stop_all() == 0
    assert (look(client, short)["status"], look(client, short)["attempts"]) == ("succeeded", 1)
    assert (look(client, long)["status"], look(client, long)["attempts"]) == ("queued", 0)
    client.delete(f"/v1/jobs/{long['id']}")


def test_a_job_that_kills_whole_workers_costs_its_neighbour_one_attempt(worker, client):
    neighbour, poison = running(client, seconds=1.5), submit(client, **rig(fault="kill_worker"))

    def both_ended():
        if worker.popen.poll() is not None:
            worker.start()
        return all(look(client, job)["finished_at"] for job in (neighbour, poison))

    wait_until(both_ended, 240, pause=0.1)
    assert (look(client, poison)["error"]["code"], look(client, poison)["attempts"]) == ("worker_lost", 3)
    assert finish(client, neighbour)["attempts"] == 2
