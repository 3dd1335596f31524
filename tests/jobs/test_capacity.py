"""Jobs and workers of unequal sizes."""

import pytest

from pellucid.jobs.leases import Leases, Worker
from tests.jobs.records import LARGE, OWNER, accept, claim, ledger_on, worker_on


@pytest.fixture
def small(client):
    """A large worker has just left."""
    large, small = worker_on(client, "large", memory=10**9), worker_on(client, "small", memory=10**8)
    large.check_in(), small.check_in(), large.check_out()
    return small


def test_a_job_waits_for_the_worker_that_can_hold_it(client, small):
    ledger = ledger_on(client)
    assert ledger.admit(OWNER).worker_memory == 10**9
    job = accept(ledger, memory=5 * 10**8)
    assert claim(small) is None
    assert ledger.get(job.id, OWNER).note == "It is waiting for a worker with 500 MB of memory."
    (large := worker_on(client, "new", memory=10**9)).check_in()
    assert ledger.get(job.id, OWNER).note is None
    assert claim(large).id == job.id


def test_any_number_of_them_hold_up_no_other(client, small):
    ledger = ledger_on(client)
    for _ in range(60):
        accept(ledger, samples=LARGE, memory=5 * 10**8)
    assert accept(ledger, samples=LARGE).id == claim(small).id


def test_a_worker_that_stays_away_is_forgotten(client, small):
    ledger = ledger_on(client)
    job = accept(ledger, memory=5 * 10**8)
    client.zincrby("pellucid:capacities", -601_000, 10**9)
    assert (ledger.admit(OWNER).worker_memory, claim(small)) == (10**8, None)
    client.zincrby("pellucid:capacities", -86_400_000, 10**9)
    claimed = claim(small)
    assert (claimed.id, claimed.largest) == (job.id, 10**8)


def test_an_estimate_grows_only_into_free_memory(client):
    ledger, worker = ledger_on(client), worker_on(client, memory=100)
    for _ in range(2):
        accept(ledger, memory=30)
    first, second = claim(worker), claim(worker)
    assert worker.grow(first, 70, gaps=True)
    assert not worker.grow(second, 70, gaps=True)
    waiting = ledger.get(second.id, OWNER)
    assert (waiting.status, waiting.attempts, waiting.memory, waiting.gaps) == ("queued", 0, 70, True)
    assert claim(worker) is None


@pytest.mark.parametrize(("thread_memory", "at_once"), [(0, 3), (20, 2), (500, 1)])
def test_threads_count_towards_the_limit(client, thread_memory, at_once):
    worker = Leases(client, Worker("a", 8, 100, thread_memory), 60, lambda: None)
    for _ in range(4):
        accept(ledger_on(client), memory=30)
    assert sum(claim(worker) is not None for _ in range(4)) == at_once
