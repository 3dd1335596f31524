"""Short ways to make jobs and workers on a real Valkey."""

import base64
import json
import secrets
from pathlib import Path

from pellucid.jobs.leases import Leases, Worker
from pellucid.jobs.ledger import Ledger, Submission
from pellucid.jobs.record import Outcome, StoredArray, StoredFile, new_job_id
from pellucid.jobs.request import parse_request
from pellucid.jobs.settings import Settings

OWNER = "owner"
LARGE = 10**8


def ledger_on(client, **settings):
    return Ledger(client, Settings(**settings))


def accept(
    ledger,
    *,
    owner=OWNER,
    samples=100,
    memory=1,
    size=10,
    key=None,
    fingerprint=None,
    wake=lambda: None,
    **fields,
):
    request = parse_request(fields)
    return ledger.create(
        Submission(new_job_id(), owner, request, {"image": size}, samples, memory, key, fingerprint), wake
    )


def worker_on(client, name="a", *, slots=3, memory=100, lease=60, wake=lambda: None):
    return Leases(client, Worker(name, slots, memory), lease, wake)


def claim(worker):
    return worker.claim(secrets.token_hex(4))


def outcome_by(job):
    main = StoredFile(blob=f"{job.fence}.main", size=1, media_type="image/png", suffix=".png", format="png")
    array = StoredArray(
        start=0,
        stop=1,
        shape=[1, 1],
        dtype="uint8",
        axes="YX",
        kind="image",
        window=(0, 1),
        format="png",
        media_type="image/png",
    )
    return Outcome(report={}, main=main, arrays_blob="arrays", outputs={"image": array}, input=array)


def run_out(client, schedule, job):
    """Move a job's entry in one of the schedules into the past."""
    assert client.zadd(f"pellucid:{schedule}", {job.id: 1}, xx=True, ch=True) == 1


def put_back(recording, client, folder):
    """Restore a file of stored_formats/ into Redis and a store's folder. Returns its jobs' ids by name."""
    stored = json.loads((Path(__file__).parent / "stored_formats" / f"{recording}.json").read_text())
    for key, fields in stored["hashes"].items():
        client.hset(key, mapping=fields)
    for key, scores in stored["sorted_sets"].items():
        client.zadd(key, scores)
    for key, members in stored.get("sets", {}).items():
        client.sadd(key, *members)
    for name, content in stored["files"].items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(base64.b64decode(content))
    client.delete("pellucid:expiries")  # They are long past.
    return {name: job_id for name, job_id in stored.items() if isinstance(job_id, str)}
