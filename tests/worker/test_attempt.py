"""One attempt, run in this process on a real Valkey and folder."""

import io
from dataclasses import replace

import numpy as np
import pytest

from pellucid.core.runtime import progress
from pellucid.jobs.ledger import Ledger
from pellucid.jobs.settings import Settings
from pellucid.jobs.stores.folder import FolderStore
from pellucid_worker import attempt
from pellucid_worker.attempt import run_next_job
from pellucid_worker.resources import Resources
from tests.e2e.processes import wait_until
from tests.e2e.servers import valkey_server
from tests.e2e.stack import noisy_png
from tests.jobs.records import OWNER, accept, worker_on


@pytest.fixture
def client(tmp_path):
    with valkey_server(tmp_path) as valkey:
        yield valkey.client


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


def test_a_job_too_large_for_any_worker_is_refused_with_the_estimate(resources, ledger):
    assert "needs about 2,000 MB" in run(resources, ledger, noisy_png(), memory=2 * 10**9).error.detail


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

    monkeypatch.setattr(attempt, "run_steps", endless)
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
