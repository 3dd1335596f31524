from concurrent.futures import ThreadPoolExecutor

import pytest

from pellucid import InvalidInputError
from pellucid.jobs.errors import Problem
from pellucid.jobs.upkeep import Upkeep
from tests.jobs.records import LARGE, OWNER, accept, claim, ledger_on, outcome_by, run_out, worker_on


@pytest.fixture
def ledger(client):
    return ledger_on(client)


def lose(client, *jobs):
    for job in jobs:
        run_out(client, "leases", job)
    client.delete("pellucid:reaped")
    Upkeep(client).reap(lambda: None)


def make_old(client, job):
    client.hincrby(f"pellucid:job:{job.id}", "claimed", -60_000)


def test_racing_workers_claim_each_job_once(client, ledger):
    ids = [accept(ledger).id for _ in range(20)]
    with ThreadPoolExecutor(8) as pool:
        claimed = list(pool.map(lambda name: claim(worker_on(client, str(name))), range(40)))
    assert sorted(job.id for job in claimed if job) == sorted(ids)


def test_a_call_whose_answer_was_lost_can_be_repeated(client, ledger):
    worker = worker_on(client)
    accept(ledger), accept(ledger)
    job = worker.claim("task")
    assert worker.claim("task") == job
    assert worker.succeed(job, outcome_by(job), 5)
    assert worker.succeed(job, outcome_by(job), 5)
    totals = ledger.totals()["totals"]
    assert (totals["ended:succeeded"], totals["stored_bytes"]) == ("1", "25")


def test_a_worker_that_lost_its_lease_can_write_nothing(client, ledger):
    slow, fast = worker_on(client, "slow"), worker_on(client, "fast")
    accept(ledger)
    stale = claim(slow)
    lose(client, stale)
    fresh = claim(fast)
    assert not slow.beat(stale, 0.9)
    assert not slow.succeed(stale, outcome_by(stale), 1)
    assert not slow.fail(stale, Problem.of(InvalidInputError("no")))
    slow.release(stale, "no")
    assert ledger.get(fresh.id, OWNER) == fresh.model_copy(update={"largest": 0})
    assert fast.succeed(fresh, outcome_by(fresh), 1)
    assert not slow.succeed(stale, outcome_by(stale), 1)
    assert ledger.get(fresh.id, OWNER).outcome == outcome_by(fresh)


def test_three_lost_attempts_fail_a_job_but_releases_do_not_count(client, ledger):
    worker, job = worker_on(client), accept(ledger)
    for attempt in (1, 2, 3):
        worker.release(claim(worker), "stopping")
        held = claim(worker)
        assert held.attempts == attempt
        lose(client, held)
    job = ledger.get(job.id, OWNER)
    assert (job.status, job.error.code, job.attempts) == ("failed", "worker_lost", 3)


def test_suspects_do_not_share_a_worker(client, ledger):
    worker = worker_on(client)
    first, second, fresh = accept(ledger), accept(ledger), accept(ledger)
    lose(client, claim(worker), claim(worker))
    assert (claim(worker).id, claim(worker).id, claim(worker)) == (first.id, fresh.id, None)
    assert claim(worker_on(client, "b")).id == second.id


def test_leases_that_ran_out_while_redis_was_away_get_a_moment(client, ledger):
    worker, _ = worker_on(client), accept(ledger)
    job = claim(worker)
    run_out(client, "leases", job)
    client.set("pellucid:reaped", 1)
    Upkeep(client).reap(lambda: None)
    assert worker.beat(job, 0.5)
    assert ledger.get(job.id, OWNER).progress == 0.5


def test_a_lost_message_is_made_up_for(client, ledger):
    woken = []
    Upkeep(client).reap(lambda: woken.append("idle"))
    accept(ledger)
    Upkeep(client).reap(lambda: woken.append("waiting"))
    client.lpush("pellucid:celery:wake", "message")
    Upkeep(client).reap(lambda: woken.append("under way"))
    assert woken == ["waiting"]


def test_only_an_idle_slot_is_woken(client, ledger):
    worker, woken = worker_on(client, slots=1), []
    worker.check_in()
    accept(ledger, wake=lambda: woken.append("idle"))
    claim(worker)
    accept(ledger, wake=lambda: woken.append("busy"))
    assert woken == ["idle"]


def test_cancel_and_deadline_beat_a_late_result(client, ledger):
    worker = worker_on(client)
    accept(ledger), accept(ledger, deadline="100")
    cancelled, late = claim(worker), claim(worker)
    ledger.cancel(cancelled.id, OWNER)
    run_out(client, "deadlines", late)
    for job, code in ((cancelled, "cancelled"), (late, "deadline_exceeded")):
        assert not worker.succeed(job, outcome_by(job), 1)
        assert not worker.beat(job, 0.5)
        assert ledger.get(job.id, OWNER).error.code == code


def test_large_jobs_leave_a_slot_for_small_ones(client, ledger):
    worker = worker_on(client, slots=3)
    large = [accept(ledger, samples=LARGE).id for _ in range(3)]
    assert (claim(worker).id, claim(worker).id, claim(worker)) == (*large[:2], None)
    assert accept(ledger).id == claim(worker).id


def test_a_small_job_that_proves_slow_makes_way_and_its_like_is_known(client, ledger):
    worker = worker_on(client, slots=2)
    accept(ledger, samples=LARGE), accept(ledger, method="slow")
    claim(worker)
    slow = claim(worker)
    make_old(client, slow)
    accept(ledger, method="slow")
    assert worker.beat(slow, 0.1)
    quick = accept(ledger)
    assert not worker.beat(slow, 0.2)
    assert (ledger.get(slow.id, OWNER).status, ledger.get(slow.id, OWNER).attempts) == ("queued", 0)
    assert (claim(worker).id, claim(worker)) == (quick.id, None)


def test_jobs_share_a_worker_only_as_far_as_its_memory_goes(client, ledger):
    worker = worker_on(client, memory=100, slots=8)
    jobs = [accept(ledger, samples=samples, memory=60) for samples in (LARGE, LARGE, 1)]
    first = claim(worker)
    assert (first.id, claim(worker)) == (jobs[0].id, None)
    worker.succeed(first, outcome_by(first), 1)
    assert claim(worker).id == jobs[1].id


def test_a_job_waits_for_the_worker_that_it_fits(client, ledger):
    small, big = worker_on(client, "small", memory=10), worker_on(client, "big", memory=100)
    big.check_in()
    job = accept(ledger, memory=50)
    assert (ledger.admit(OWNER).worker_memory, claim(small)) == (100, None)
    big.check_out()
    client.delete("pellucid:capacities")  # As a day does.
    assert claim(small).id == job.id  # To be refused, rather than left waiting for ever.
