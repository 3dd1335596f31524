"""One attempt, run in this process on a real Valkey and folder."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest

from pellucid.core.runtime import progress
from pellucid.jobs.connection import connect
from pellucid.jobs.digests import put_with_digest
from pellucid.jobs.ledger import Ledger, Submission
from pellucid.jobs.record import new_job_id
from pellucid.jobs.request import parse_request
from pellucid.jobs.settings import Settings
from pellucid.jobs.stores.folder import FolderStore
from pellucid.jobs.stores.redis import RedisStore
from pellucid_worker import attempt
from pellucid_worker.attempt import run_next_job
from pellucid_worker.resources import Resources
from tests.e2e.processes import wait_until
from tests.e2e.servers import valkey_server
from tests.e2e.stack import encoded, noisy, noisy_png
from tests.jobs.records import OWNER, accept, worker_on


@pytest.fixture
def valkey(tmp_path):
    with valkey_server(tmp_path) as server:
        yield server


@pytest.fixture
def client(valkey):
    return valkey.client


@pytest.fixture
def ledger(client):
    return Ledger(client, Settings())


@pytest.fixture
def resources(client, tmp_path):
    return Resources(Settings(), worker_on(client, memory=10**9), FolderStore(tmp_path / "blobs"))


def run(resources, ledger, image=None, **options):
    job = accept(ledger, **options)
    if image:
        resources.store.put(job.id, "image", io.BytesIO(image))
    run_next_job(resources, "task")
    return ledger.get(job.id, OWNER)


def test_a_missing_input_points_to_the_store(resources, ledger):
    error = run(resources, ledger).error
    assert (error.code, "PELLUCID_STORE" in error.detail) == ("file_lost", True)


def stored(ledger, store, files, method="auto", memory=1, **fields):
    job_id, request = new_job_id(), parse_request({"method": method})
    digests = {name: put_with_digest(store, job_id, name, io.BytesIO(data)) for name, data in files.items()}
    sizes = {name: len(data) for name, data in files.items()}
    draft = Submission(job_id, OWNER, request, sizes, 100, memory, None, None, digests=digests, **fields)
    return ledger.create(draft, lambda: None).id


@pytest.mark.parametrize("name", ["image", "mask"])
def test_a_job_too_large_for_any_worker_is_refused_with_the_estimate(resources, ledger, name):
    files = {"image": noisy_png(), name: encoded(np.zeros((7000, 7000), "u1"))}
    job_id = stored(ledger, resources.store, files, "adaptive", 2 * 10**9)
    run_next_job(resources, "task")
    assert re.search(r"needs about .* MB .* there are 1,000 MB", ledger.get(job_id, OWNER).error.detail)


def test_a_small_worker_hands_on_what_it_finds_to_need_a_larger_one(client, resources, ledger):
    small = replace(resources, leases=worker_on(client, "small", memory=400_100_000))
    files = {"image": encoded(noisy(300), "NPY")}
    job_id = stored(ledger, resources.store, files, memory=400_100_000, budget=400_100_000, unsized=True)
    resources.leases.check_in()
    assert (run_next_job(small, "first"), run_next_job(small, "second")) == (True, False)
    assert ledger.get(job_id, OWNER).status == "queued"
    run_next_job(resources, "third")
    job = ledger.get(job_id, OWNER)
    assert (job.status, job.attempts) == ("succeeded", 1)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_an_input_is_fetched_once_and_checked(valkey, ledger, resources, monkeypatch, is_damaged):
    store, fetched = RedisStore(connect(valkey.url, text=False)), []
    job_id = stored(ledger, store, {"image": noisy_png()}, "steerable")
    if is_damaged:
        store.put(job_id, "image", io.BytesIO(noisy_png()[:-1] + b"?"))
    read = store.read
    monkeypatch.setattr(store, "read", lambda *arguments: fetched.append(arguments[1]) or read(*arguments))
    run_next_job(replace(resources, store=store), "task")
    error = ledger.get(job_id, OWNER).error
    assert (fetched.count("image"), error and error.code) == (1, "file_lost" if is_damaged else None)


@pytest.mark.parametrize(("corner", "status"), [(0, "succeeded"), (np.nan, "failed")])
def test_gaps_that_only_decoding_reveals_count_towards_memory(client, tmp_path, ledger, corner, status):
    samples, file = np.ones((100, 100)), io.BytesIO()
    samples[0, 0] = corner
    np.save(file, samples)
    resources = Resources(Settings(), worker_on(client, memory=400_500_000), FolderStore(tmp_path / "blobs"))
    job = run(resources, ledger, file.getvalue())
    run_next_job(resources, "again")
    job = ledger.get(job.id, OWNER)
    assert (job.status, job.error and job.error.code) == (status, "too_large" if status == "failed" else None)


def test_the_run_time_has_a_limit(resources, ledger, monkeypatch):
    def endless(_image, _steps, on_progress, *_):
        with progress.watch(on_progress):
            wait_until(lambda: progress.advance(0.5))

    monkeypatch.setattr(attempt, "run_while_it_fits", endless)
    error = run(replace(resources, settings=Settings(max_run_seconds=0.1)), ledger, noisy_png()).error
    assert (error.code, "PELLUCID_MAX_RUN_SECONDS" in error.detail) == ("deadline_exceeded", True)


def test_a_result_that_comes_too_late_is_not_kept(resources, ledger, monkeypatch, tmp_path):
    def cancelled_meanwhile(store, job, *rest):
        ledger.cancel(job.id, OWNER)
        return store_result(store, job, *rest)

    store_result = attempt.store_result
    monkeypatch.setattr(attempt, "store_result", cancelled_meanwhile)
    assert run(resources, ledger, noisy_png()).status == "cancelled"
    assert [path.name for path in tmp_path.glob("blobs/*/*")] == ["image"]


def test_a_store_that_never_returns_fails_the_job_in_the_end(resources, ledger, client, tmp_path):
    (tmp_path / "blobs").rmdir()
    job = run(resources, ledger)
    assert (job.status, job.attempts, job.stalls) == ("queued", 0, 1)
    run_next_job(resources, "too early")
    assert ledger.get(job.id, OWNER) == job
    client.hset(f"pellucid:job:{job.id}", mapping={"stalls": 10**6, "not_before": 0})
    run_next_job(resources, "last")
    assert ledger.get(job.id, OWNER).error.code == "unavailable"
