from datetime import timedelta

import pytest

from pellucid import TooLargeError
from pellucid.jobs.errors import (
    IdempotencyError,
    NotFoundError,
    QueueFullError,
    RateLimitError,
    StorageFullError,
    UnavailableError,
)
from pellucid.jobs.record import FORMAT_VERSION
from pellucid.jobs.upkeep import Upkeep
from tests.jobs.records import LARGE, OWNER, accept, claim, ledger_on, outcome_by, run_out, worker_on


def test_queue_positions_count_within_a_lane(client):
    ledger = ledger_on(client)
    jobs = [accept(ledger), accept(ledger, samples=LARGE), accept(ledger)]
    assert [job.queue_position for job in jobs] == [1, 1, 2]
    claim(worker_on(client))
    assert [ledger.get(job.id, OWNER).queue_position for job in jobs] == [None, 1, 1]


def test_another_owners_job_does_not_exist(client):
    ledger = ledger_on(client)
    job = accept(ledger)
    for action in (ledger.get, ledger.cancel, ledger.delete):
        with pytest.raises(NotFoundError):
            action(job.id, "other")
    assert ledger.page("other", 10) == ([], None)
    assert ledger.get(job.id, OWNER).status == "queued"


def test_pages_miss_nothing_while_jobs_come_and_go(client):
    ledger = ledger_on(client)
    ids = [accept(ledger).id for _ in range(6)][::-1]
    first, cursor = ledger.page(OWNER, 3)
    accept(ledger)
    ledger.delete(first[-1].id, OWNER)
    second, end = ledger.page(OWNER, 3, cursor)
    assert ([job.id for job in first + second], end) == (ids, None)
    ledger.cancel(ids[4], OWNER)
    assert [job.id for job in ledger.page(OWNER, 3, status="cancelled")[0]] == [ids[4]]


def test_an_idempotency_key_lives_as_long_as_its_job(client):
    ledger = ledger_on(client, max_queued_jobs=2)
    job = accept(ledger, key="k", fingerprint="f")
    assert accept(ledger, owner="other", key="k", fingerprint="f").id != job.id
    assert ledger.admit(OWNER, "k").earlier.id == accept(ledger, key="k", fingerprint="f").id == job.id
    with pytest.raises(IdempotencyError):
        accept(ledger, key="k", fingerprint="g")
    ledger.cancel(job.id, OWNER)
    assert accept(ledger, key="k", fingerprint="f").status == "cancelled"
    ledger.delete(job.id, OWNER)
    assert accept(ledger, key="k", fingerprint="g").id != job.id


def test_the_queue_has_a_limit(client):
    ledger = ledger_on(client, max_queued_jobs=1)
    job = accept(ledger)
    for attempt in (lambda: ledger.admit(OWNER), lambda: accept(ledger)):
        with pytest.raises(QueueFullError):
            attempt()
    ledger.cancel(job.id, OWNER)
    assert accept(ledger).status == "queued"


def test_stored_bytes_count_outputs_and_come_back(client):
    ledger, worker = ledger_on(client, max_stored_bytes=100), worker_on(client)
    with pytest.raises(TooLargeError):
        accept(ledger, size=101)
    accept(ledger, size=30)
    job = claim(worker)
    worker.succeed(job, outcome_by(job), 60)
    with pytest.raises(StorageFullError):
        accept(ledger, size=11)
    ledger.delete(job.id, OWNER)
    assert accept(ledger, size=100).status == "queued"


def test_each_key_has_its_own_rate(client):
    ledger = ledger_on(client, jobs_per_minute=3)
    for _ in range(3):
        ledger.admit(OWNER)
    with pytest.raises(RateLimitError) as refusal:
        ledger.admit(OWNER)
    assert 15 <= refusal.value.retry_after <= 20
    assert ledger.admit("other").earlier is None


def test_only_a_job_that_has_ended_expires_and_it_leaves_no_key(client):
    ledger = ledger_on(client, retention_seconds=50)
    job = accept(ledger, key="k", deadline="100", callback_url="https://hooks.example/")
    assert job.expires is None
    job = ledger.cancel(job.id, OWNER)
    assert job.expires - job.finished == timedelta(seconds=50)
    run_out(client, "expiries", job)
    Upkeep(client).reap(lambda: None)
    assert set(client.keys()) == {f"pellucid:{name}" for name in ("totals", "sequence", "reaped", "trash")}


def test_a_newer_record_is_not_misread(client):
    ledger = ledger_on(client)
    job = accept(ledger)
    assert client.hincrby(f"pellucid:job:{job.id}", "version") == FORMAT_VERSION + 1
    with pytest.raises(UnavailableError, match="newer release"):
        ledger.get(job.id, OWNER)


def test_a_full_redis_refuses_jobs_but_still_ends_and_erases_them(client):
    ledger, worker = ledger_on(client), worker_on(client)
    running, queued, doomed = accept(ledger), accept(ledger), accept(ledger)
    running = claim(worker)
    client.config_set("maxmemory", 1)
    try:
        with pytest.raises(StorageFullError):
            accept(ledger)
        assert worker.succeed(running, outcome_by(running), 1)
        assert claim(worker).id == queued.id
        ledger.delete(doomed.id, OWNER)
        Upkeep(client).reap(lambda: None)
    finally:
        client.config_set("maxmemory", 0)
    assert [job.status for job in ledger.page(OWNER, 9)[0]] == ["running", "succeeded"]


def test_records_survive_the_death_of_redis(valkey, client):
    ledger = ledger_on(client)
    job = accept(ledger)
    valkey.process.kill()
    with pytest.raises(UnavailableError):
        ledger.get(job.id, OWNER)
    valkey.start()
    assert ledger.get(job.id, OWNER) == job
