"""The ledger of a split job, on a real Valkey."""

import pytest

from pellucid.jobs.errors import InternalError, Problem
from pellucid.jobs.record import DroppedPlan
from pellucid.jobs.upkeep import Upkeep
from tests.jobs.records import LARGE, OWNER, accept, ledger_on, outcome_by, worker_on


@pytest.fixture
def ledger(client):
    return ledger_on(client)


@pytest.fixture
def workers(client):
    return [worker_on(client, name) for name in "ab"]


@pytest.fixture
def job(ledger, workers):
    accept(ledger, samples=LARGE)
    claimed = workers[0].claim("plan")
    assert workers[0].split(claimed, "1.plan", 3, 5, "old")
    assert workers[0].split(claimed, "1.plan", 3, 5, "old")  # As when the answer was lost.
    return claimed


def tasks_left(client):
    return [
        *client.keys("pellucid:job:*.*"),
        *client.keys("pellucid:tasks:*"),
        *client.zrange("pellucid:leases", 0, -1),
    ]


def test_workers_share_the_parts_and_the_assembly_comes_last(client, ledger, workers, job):
    parts = [worker.claim(f"task {number}") for number, worker in enumerate((*workers, workers[0]))]
    assert [(part.id, part.part, part.plan) for part in parts] == [
        (job.id, number, "1.plan") for number in range(3)
    ]
    reached = []
    for part in parts:
        assert workers[1].claim("early") is None
        assert workers[0].finish_part(part, 100)
        reached.append(ledger.get(job.id, OWNER).progress)
    assert reached == [0.313, 0.606, 0.9]
    assembly = workers[1].claim("last")
    assert (assembly.part, ledger.get(job.id, OWNER).status) == (3, "running")
    assert workers[1].succeed(assembly, outcome_by(assembly), 1000)
    assert workers[1].succeed(assembly, outcome_by(assembly), 1000)
    ended = ledger.get(job.id, OWNER)
    assert (ended.status, ended.progress, ended.attempts, tasks_left(client)) == ("succeeded", 1, 1, [])
    assert ledger.totals()["totals"]["stored_bytes"] == str(10 + 5 + 300 + 1000)


def test_a_death_costs_one_part_and_three_fail_the_job(client, ledger, workers, job):
    assert workers[0].finish_part(workers[0].claim("first"), 1)
    for attempt in range(3):
        held = [workers[0].claim(f"{attempt} {slot}") for slot in range(1 + (not attempt))]
        assert held[0].part == 1
        if not attempt:
            assert workers[0].finish_part(held[1], 1)
        workers[0].forfeit(workers[0].check_in()[0])
        Upkeep(client).reap(lambda: None)
        assert not workers[0].finish_part(held[0], 1)
    ended = ledger.get(job.id, OWNER)
    assert (ended.error.code, ended.attempts, tasks_left(client)) == ("worker_lost", 3, [])


@pytest.mark.parametrize("ending", ["cancel", "delete", "fail", "deadline"])
def test_however_the_job_ends_all_its_parts_stop(ending, client, ledger, workers, job):
    one, other = (worker.claim("task") for worker in workers)
    if ending == "fail":
        assert workers[0].fail(one, Problem.of(InternalError("no")))
    elif ending == "deadline":
        client.zadd("pellucid:deadlines", {job.id: 0})
        Upkeep(client).reap(lambda: None)
    else:
        getattr(ledger, ending)(job.id, OWNER)
    assert (workers[1].beat(other, 0.5), workers[0].claim("more"), tasks_left(client)) == (False, None, [])
    assert ending == "delete" or ledger.get(job.id, OWNER).ended


def test_a_plan_is_dropped_once_and_its_tasks_can_record_nothing_more(client, ledger, workers, job):
    client.zadd("pellucid:deadlines", {job.id: 2**50})
    assert workers[0].finish_part(workers[0].claim("first"), 100)
    one, other = (worker.claim("task") for worker in workers)
    assert workers[0].drop_plan(one, 10)
    queued = ledger.get(job.id, OWNER)
    assert (queued.status, queued.progress, queued.attempts, tasks_left(client)) == ("queued", 0, 0, [])
    assert ledger.totals()["totals"]["stored_bytes"] == "10"
    assert client.zscore("pellucid:deadlines", job.id) == 2**50

    assert workers[0].split(workers[0].claim("plan"), "2.plan", 3, 5, "new")
    parts = [workers[0].claim(task) for task in "ab"] + [workers[1].claim("c")]
    assert [(part.part, part.network) for part in parts] == [(0, "new"), (1, "new"), (2, "new")]
    before = ledger.get(job.id, OWNER)
    assert not workers[0].drop_plan(one, 10)  # As when the answer was lost.
    assert not workers[1].drop_plan(other, 10)
    assert not workers[1].finish_part(other, 100)
    assert not workers[1].fail(other, Problem.of(InternalError("no")))
    assert ledger.get(job.id, OWNER) == before
    assert before.dropped_plans == [DroppedPlan(blob="1.plan", parts=3)]


def test_a_later_job_waits_for_one_part_at_most(ledger, workers, job):
    later = accept(ledger, samples=LARGE)
    assert [workers[0].claim(task).id for task in "ab"] == [job.id, later.id]
