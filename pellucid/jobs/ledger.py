"""What callers do to jobs. Redis holds the truth about each."""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pellucid.errors import TooLargeError
from pellucid.jobs.connection import Client
from pellucid.jobs.errors import (
    IdempotencyError,
    NotFoundError,
    QueueFullError,
    RateLimitError,
    StorageFullError,
)
from pellucid.jobs.job import Status
from pellucid.jobs.record import Digest, PendingSource, Record, StoredFile
from pellucid.jobs.request import JobRequest
from pellucid.jobs.script import Script, milliseconds
from pellucid.jobs.settings import Settings

# Up to this many samples, counted once for each step, a job starts in the lane for small ones. A colour
# photograph of 2 megapixels is one.
_SMALL_SAMPLES = 6_500_000
# By this long after its job is deleted, a worker has stopped writing.
_SETTLING_SECONDS = 5


@dataclass(frozen=True)
class Submission:
    """A job whose files are stored, ready for its record."""

    id: str
    owner: str
    request: JobRequest
    #: The size of each blob that came with it, by name.
    inputs: dict[str, int]
    samples: int
    memory: int
    idempotency_key: str | None = None
    fingerprint: str | None = None
    #: As in `Record`.
    budget: int | None = None
    pending: PendingSource | None = None
    unsized: bool = False
    digests: dict[str, Digest] = field(default_factory=dict)


@dataclass(frozen=True)
class Admission:
    """What is known before an upload is read."""

    #: The job that already has this Idempotency-Key.
    earlier: Record | None
    #: The memory of the largest worker that is alive, or was a moment ago.
    worker_memory: int | None


class Ledger:
    """The records of jobs. Another owner's job is, to every method here, one that does not exist."""

    def __init__(self, client: Client, settings: Settings) -> None:
        self._run = Script(client)
        self._settings = settings
        self._limits = {"max_queued": settings.max_queued_jobs, "max_stored": settings.max_stored_bytes}

    def admit(self, owner: str, idempotency_key: str | None = None) -> Admission:
        """Count a submission against its owner's rate, and refuse it early if there is no room."""
        answer = self._run(
            "admit",
            owner=owner,
            idempotency=_digest(idempotency_key),
            per_minute=self._settings.jobs_per_minute,
            bytes=1,
            **self._limits,
        )
        self._raise_refusal(answer)
        earlier = Record.load(answer["earlier"]) if "earlier" in answer else None
        return Admission(earlier, int(answer["memory"]) or None)

    def create(self, submission: Submission, wake: Callable[[], object]) -> Record:
        """Queue a job and `wake` a worker if one is idle, or return the job that has its Idempotency-Key."""
        request, size = submission.request, sum(submission.inputs.values())
        if size > (self._settings.max_stored_bytes or math.inf):
            raise TooLargeError(
                "The upload is larger than all the room there is (PELLUCID_MAX_STORED_BYTES)."
            )
        is_small = submission.samples * len(request.steps) <= _SMALL_SAMPLES and not submission.unsized
        answer = self._run(
            "create",
            id=submission.id,
            owner=submission.owner,
            request=request.model_dump_json(),
            inputs=json.dumps(list(submission.inputs)),
            digests=json.dumps({name: dict(digest) for name, digest in submission.digests.items()}),
            unsized=1 if submission.unsized else None,
            bytes=size,
            samples=submission.samples,
            memory=submission.memory,
            max_samples=self._settings.max_samples,
            max_in_parts=self._settings.most_in_parts,
            budget=submission.budget,
            pending=submission.pending and submission.pending.model_dump_json(),
            lane="small" if is_small else "large",
            kind=_digest(request.model_dump_json(include={"steps"})),
            retention=milliseconds(self._settings.retention_seconds),
            deadline=request.deadline and milliseconds(request.deadline),
            idempotency=_digest(submission.idempotency_key),
            fingerprint=submission.fingerprint,
            callback="pending" if request.callback_url else None,
            **self._limits,
        )
        self._raise_refusal(answer)
        if answer.get("wake"):
            wake()
        return check_repeat(Record.load(answer["job"]), submission.fingerprint)

    def get(self, job_id: str, owner: str) -> Record:
        return _found(self._run("get", id=job_id, owner=owner))

    def page(
        self, owner: str, limit: int, cursor: str | None = None, status: Status | None = None
    ) -> tuple[list[Record], str | None]:
        """Jobs older than the cursor, the newest first, and the cursor of the next page if there is one."""
        answer = self._run("page", owner=owner, limit=limit, cursor=cursor, status=status)
        return [Record.load(fields) for fields in answer["jobs"]], answer.get("cursor")

    def cancel(self, job_id: str, owner: str) -> Record:
        """End a job at once; its worker notices at the next heartbeat. One that has ended stays as it is."""
        return _found(self._run("cancel", id=job_id, owner=owner))

    def delete(self, job_id: str, owner: str) -> None:
        """Erase a record, and leave word that its blobs are to be erased."""
        _found(self._run("delete", id=job_id, owner=owner, settling=milliseconds(_SETTLING_SECONDS)))

    def add_rendition(self, job_id: str, name: str, file: StoredFile) -> StoredFile | None:
        """Record a conversion. Returns the one that counts, maybe another's; None if the job is gone."""
        answer = self._run(
            "add_rendition", id=job_id, name=name, file=file.model_dump_json(), bytes=file.size
        )
        return StoredFile.model_validate_json(answer["file"]) if "file" in answer else None

    def totals(self) -> dict[str, Any]:
        """The counters, the lengths of the queues and the live workers."""
        return self._run("totals")

    def _raise_refusal(self, answer: dict[str, Any]) -> None:
        match answer.get("refusal"):
            case "queue":
                raise QueueFullError(
                    f"The queue is full: {self._settings.max_queued_jobs} jobs are waiting "
                    "(PELLUCID_MAX_QUEUED_JOBS). Try again shortly."
                )
            case "storage":
                raise StorageFullError(
                    "The stored jobs have reached their limit (PELLUCID_MAX_STORED_BYTES). "
                    "Delete finished jobs, or try again when some have expired.",
                    retry_after=60,
                )
            case "rate":
                seconds = math.ceil(answer["wait"] / 1000)
                raise RateLimitError(
                    f"The limit is {self._settings.jobs_per_minute} jobs a minute "
                    f"(PELLUCID_JOBS_PER_MINUTE). Try again in {seconds} s.",
                    retry_after=seconds,
                )


def check_repeat(record: Record, fingerprint: str | None) -> Record:
    """Return the job that an Idempotency-Key names, if this request is the one that made it."""
    if record.fingerprint != fingerprint:
        raise IdempotencyError(
            f"This Idempotency-Key belongs to job {record.id}, which had other files or fields. "
            "Use a new key for a new request."
        )
    return record


def no_such_job() -> NotFoundError:
    return NotFoundError(
        "There is no such job. It may have expired or been deleted, or belong to another key."
    )


def _found(answer: dict[str, Any]) -> Record:
    if "job" not in answer:
        raise no_such_job()
    return Record.load(answer["job"])


def _digest(text: str | None) -> str | None:
    return text and hashlib.sha256(text.encode()).hexdigest()[:32]
