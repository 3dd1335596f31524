"""What a release stored opens in every later one.

Each N.json in stored_formats/ holds the Redis keys and the blobs of finished and unfinished jobs, as that
format version wrote them, all for the same 6x8 input. Never edit one: add a file for each new version.
"""

import io

import numpy as np
import pytest

import pellucid
from pellucid.jobs.record import FORMAT_VERSION
from pellucid.jobs.results import load_array
from pellucid.jobs.settings import Settings
from pellucid.jobs.split import open_assembly
from pellucid.jobs.stores.folder import FolderStore
from pellucid_worker.attempt import run_next_job
from pellucid_worker.resources import Resources
from tests.e2e.servers import valkey_server
from tests.jobs.records import OWNER, ledger_on, put_back, worker_on

INPUT = np.arange(48, dtype=np.uint8).reshape(6, 8) * 5


def input_and_image(store, job):
    outcome = job.outcome
    if not outcome.in_parts:
        arrays = (outcome.input, outcome.outputs["image"])
        return [load_array(store, job.id, outcome, array) for array in arrays]
    with open_assembly(store, job) as assembly:
        return [assembly.work.source.whole(), assembly.outputs["image"].whole()]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_finished_jobs_open_whole_and_queued_ones_run(version, tmp_path):
    with valkey_server(tmp_path) as valkey:
        ids = put_back(version, valkey.client, tmp_path / "blobs")
        store, ledger = FolderStore(tmp_path / "blobs"), ledger_on(valkey.client)
        while run_next_job(Resources(Settings(), worker_on(valkey.client, memory=10**9), store), "task"):
            pass
        jobs = [ledger.get(job_id, OWNER) for job_id in ids.values()]
    for job in jobs:
        assert (job.public().status, list(job.public().outputs)) == (
            "succeeded",
            ["image", "certainty", "uncertainty"],
        )
        outcome = job.outcome
        assert outcome.report["params"]["sigma"] == 0
        np.testing.assert_array_equal(input_and_image(store, job), [INPUT, INPUT])
        with store.open(job.id, outcome.main.blob) as file:
            np.testing.assert_array_equal(pellucid.read(io.BytesIO(file.read())).data, INPUT)
