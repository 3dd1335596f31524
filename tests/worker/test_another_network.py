"""Split jobs whose plan another network or release made, on a real Valkey and folder.

stored_formats/2-auto.json holds three `auto` jobs for one noisy picture, in three parts each, as format
version 2 stored them. Their plans hold the findings of that release's network.
"""

import io
import zlib
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from pellucid.jobs.ledger import Ledger, Submission
from pellucid.jobs.record import PendingSource, new_job_id
from pellucid.jobs.settings import Settings
from pellucid.jobs.split import open_assembly, part_blob
from pellucid.jobs.stores.folder import FolderStore
from pellucid.jobs.upkeep import Upkeep
from pellucid.parts import plan_file
from pellucid_worker import splitting
from pellucid_worker.attempt import run_next_job
from pellucid_worker.resources import Resources
from tests.e2e.cluster import cluster_in
from tests.e2e.servers import valkey_server
from tests.e2e.stack import decoded, finish, submit
from tests.jobs.records import OWNER, claim, ledger_on, put_back, worker_on

RECORDING = "2-auto"
# What the recording's worker had.
MEMORY = 400_600_000
UNFINISHED = ["some parts done", "all parts done"]


def make_findings_undecodable(folder):
    """As they are once their classes have changed."""
    for path in folder.glob("*/*.plan"):
        text = zlib.decompress(path.read_bytes())
        assert b'"$": "Overview"' in text
        assert b'"$": "NoiseModel"' in text
        text = text.replace(b'"Overview"', b'"Gone"').replace(b'"NoiseModel"', b'"NoiseModel", "gone": 1')
        path.write_bytes(zlib.compress(text))


@dataclass
class Service:
    """A worker in this process, with the recording's jobs. None of them is queued until it is resumed."""

    client: object
    ledger: Ledger
    resources: Resources
    folder: object
    ids: dict

    def resume(self, name):
        job_id = self.ids[name]
        for task in self.client.smembers(f"pellucid:tasks:{job_id}"):
            self.client.zadd("pellucid:queue:small", {task: 1})
        return job_id

    def submit_afresh(self):
        old, job_id = self.job(self.ids["finished"]), new_job_id()
        size = self.resources.store.put(job_id, "image", io.BytesIO(self.blob(old.id, "image")))
        draft = Submission(job_id, OWNER, old.request, {"image": size}, 100, MEMORY, budget=MEMORY)
        return self.ledger.create(draft, lambda: None).id

    def work(self, tasks=100):
        for _ in range(tasks):
            if not run_next_job(self.resources, new_job_id()):
                break

    def job(self, job_id):
        return self.ledger.get(job_id, OWNER)

    def blob(self, job_id, name):
        return b"".join(self.resources.store.read(job_id, name))

    def sizes(self, job_id):
        return {path.name: path.stat().st_size for path in (self.folder / f"job-{job_id}").iterdir()}

    def assert_as_if_fresh(self, job_id):
        fresh_id = self.submit_afresh()
        self.work()
        job, fresh = self.job(job_id), self.job(fresh_id)
        assert (job.error, job.status, job.network) == (None, "succeeded", fresh.network)
        assert job.parts == fresh.parts > 1
        expected = decoded(self.blob(fresh_id, fresh.outcome.main.blob))
        np.testing.assert_array_equal(decoded(self.blob(job_id, job.outcome.main.blob)), expected)
        with open_assembly(self.resources.store, job) as assembly:
            np.testing.assert_array_equal(assembly.outputs["image"].whole(), expected)
        parts = [part_blob(job, number) for number in range(job.parts)]
        assert set(self.sizes(job_id)) == {"image", job.plan, job.outcome.main.blob, *parts}
        assert int(self.client.hget(f"pellucid:job:{job_id}", "bytes")) == sum(self.sizes(job_id).values())


@pytest.fixture
def service(tmp_path):
    with valkey_server(tmp_path) as valkey:
        client, folder = valkey.client, tmp_path / "blobs"
        ids = put_back(RECORDING, client, folder)
        make_findings_undecodable(folder)
        client.delete("pellucid:queue:small")
        resources = Resources(Settings(), worker_on(client, memory=MEMORY), FolderStore(folder))
        yield Service(client, ledger_on(client), resources, folder, ids)


@pytest.mark.parametrize("name", UNFINISHED)
def test_a_plan_without_a_stamp_is_made_again(service, name):
    job_id = service.resume(name)
    service.work(1)
    assert (service.job(job_id).progress, "network has changed" in service.job(job_id).note) == (0, True)
    service.work()
    job = service.job(job_id)
    assert (job.network, job.attempts, len(job.dropped_plans)) == (plan_file.planned_by(), 1, 1)
    service.assert_as_if_fresh(job_id)


def test_the_parts_of_a_finished_job_still_give_its_report(service):
    job = service.job(service.ids["finished"])
    with open_assembly(service.resources.store, job) as assembly:
        report, stored = assembly.report(), job.outcome.report
    for name in ("method", "params", "chosen", "noise", "warnings"):
        assert report[name] == stored[name]
    assert report["parts"]["count"] == stored["parts"]["count"]
    assert report["rms"] == pytest.approx(stored["rms"])


def test_a_source_is_not_fetched_again(service):
    job_id = service.resume("some parts done")
    gone = PendingSource(prefixes=[], max_bytes=10**6, stored=(new_job_id(), "gone", 0, 1))
    service.client.hset(f"pellucid:job:{job_id}", "pending", gone.model_dump_json())
    service.work()
    assert service.job(job_id).status == "succeeded"


def test_a_job_that_a_worker_chose_to_split_is_split_again(service):
    job_id = service.resume("some parts done")
    service.client.hdel(f"pellucid:job:{job_id}", "budget")
    service.work(2)
    assert service.job(job_id).parts > 1


def test_a_worker_that_dies_while_planning_again_costs_one_attempt(service):
    job_id, dying = service.resume("some parts done"), worker_on(service.client, "dying", memory=MEMORY)
    service.client.hset(f"pellucid:job:{job_id}", "attempts", 3)
    service.work(1)
    assert claim(dying).part is None
    dying.forfeit(dying.check_in()[0])
    Upkeep(service.client).reap(lambda: None)
    service.work(1)
    job = service.job(job_id)
    assert (job.attempts, set(service.sizes(job_id))) == (2, {"image", job.plan})
    service.assert_as_if_fresh(job_id)


def test_a_process_that_has_the_dropped_plan_open_does_not_use_it(service, monkeypatch):
    job_id, plans, restore_part = service.submit_afresh(), [], splitting.restore_part

    def watched(work, plan, *rest):
        plans.append(plan)
        restore_part(work, plan, *rest)

    monkeypatch.setattr(splitting, "restore_part", watched)
    service.work(2)
    service.client.hset(f"pellucid:job:{job_id}", "network", "another")
    service.work(3)
    before, after = plans
    assert before is not after


@pytest.mark.parametrize(("name", "make"), [("weights_hash", lambda n: partial(str, n)), ("VERSION", str)])
def test_a_job_outlasts_several_changes_of_the_network_or_the_release(service, monkeypatch, name, make):
    job_id = service.submit_afresh()
    for number in range(6):
        with monkeypatch.context() as patch:
            patch.setattr(plan_file, name, make(number))
            service.work(3 if number else 2)  # It drops the last plan, plans, and restores a part.
    service.work()
    assert len(service.job(job_id).dropped_plans) == 6
    service.assert_as_if_fresh(job_id)


def test_after_an_upgrade_real_workers_finish_the_jobs_and_the_api_serves_all(tmp_path):
    with cluster_in(tmp_path, worker_memory=MEMORY) as cluster:
        ids = put_back(RECORDING, cluster.valkey.client, cluster.store)
        make_findings_undecodable(cluster.store)
        for job_id in ids.values():
            cluster.valkey.client.hset(f"pellucid:job:{job_id}", "owner", "anonymous")
        folder = cluster.store / f"job-{ids['finished']}"
        given, as_stored = (folder / "image").read_bytes(), decoded(next(folder.glob("*.main")).read_bytes())
        api = cluster.api()
        for _ in range(2):
            cluster.worker()
        client = api.ready(workers=2)
        fresh = finish(client, submit(client, given, outputs="[]"))
        as_fresh = decoded(client.get(fresh["outputs"]["image"]["href"]).content)
        for name, job_id in ids.items():
            job = finish(client, {"id": job_id})
            image, expected = job["outputs"]["image"], as_fresh if name in UNFINISHED else as_stored
            for link in (image["href"], f"{image['href']}?format=npy", image["preview"]):
                np.testing.assert_array_equal(decoded(client.get(link).content), expected)
            np.testing.assert_array_equal(
                decoded(client.get(job["input"]["preview"]).content), decoded(given)
            )
