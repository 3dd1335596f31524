"""A job as it is stored: one Redis hash, whose state only the scripts in lua/ change."""

import re
import secrets
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Json

from pellucid.jobs.errors import Problem, UnavailableError
from pellucid.jobs.job import ArrayLink, Callback, Job, OutputLink, Status
from pellucid.jobs.request import JobRequest
from pellucid.summary import summarise

#: Of the record and of the files that it names. Raise it when an older release could misread either.
FORMAT_VERSION = 3
JOB_ID = re.compile(r"[0-9a-f]{32}")
_RENDITION = "rendition:"


def new_job_id() -> str:
    """128 random bits."""
    return secrets.token_hex(16)


class Digest(BaseModel):
    """A blob's length, and the CRC-32 of each block of it."""

    size: int
    block: int
    sums: list[int]


class StoredFile(BaseModel):
    """An output in some file format, as a blob of its own."""

    blob: str
    size: int
    media_type: str
    suffix: str
    format: str
    warnings: list[str] = []
    from_lossy: bool = False
    #: Of the whole blob.
    digest: Digest | None = None


class StoredArray(BaseModel):
    """Where an exact array lies within the job's blob of arrays, as a complete .npy file.

    For a job that ran in parts, `start` only tells the arrays apart.
    """

    start: int
    stop: int
    shape: list[int]
    dtype: str
    axes: str
    kind: str
    #: The values that previews show as black and white.
    window: tuple[float, float]
    #: Whether Y runs up in the world.
    rises: bool = False
    #: The format of a download that names none, and its media type.
    format: str
    media_type: str

    def link(self, path: str) -> ArrayLink:
        return ArrayLink(
            preview=f"{path}/preview",
            shape=self.shape,
            dtype=self.dtype,
            axes=self.axes,
            window=list(self.window),
            rises=self.rises,
        )


class Outcome(BaseModel):
    """What a job that succeeded has left."""

    report: dict[str, Any]
    #: The first output, encoded.
    main: StoredFile
    arrays_blob: str
    arrays_digest: Digest | None = None
    outputs: dict[str, StoredArray]
    input: StoredArray
    #: Whether the arrays are in the blobs of the job's parts. `arrays_blob` is then the plan.
    in_parts: bool = False

    @property
    def series(self) -> list[int]:
        """The images, if all of a file's were restored. `outputs` and `input` then describe the main one."""
        return [image["series"] for image in self.report.get("images", ())]


class PendingSource(BaseModel):
    """A `source` that is too large to be copied before the job is accepted. A worker fetches it."""

    #: The limits that held when it was accepted.
    prefixes: list[str]
    max_bytes: int
    #: For an earlier job's output: that job's id, the blob, and the bytes of it.
    stored: tuple[str, str, int, int] | None = None
    digest: Digest | None = None


class DroppedPlan(BaseModel):
    """A plan that was given up, with its parts, because another release or network had made it."""

    blob: str
    parts: int


class Record(BaseModel):
    """A job's record. Times are stored in milliseconds on the clock of Redis."""

    id: str
    owner: str
    status: Status
    request: Json[JobRequest]
    #: The names of the blobs that came with the request: image, and maybe certainty, mask and training.
    inputs: Json[list[str]]
    digests: Json[dict[str, Digest]] = {}
    #: The estimate of its peak memory, in bytes.
    memory: int
    #: The limit under which it was accepted.
    max_samples: int
    max_in_parts: int = 0
    #: The memory for each part, if it may be split.
    budget: int | None = None
    #: Whether `memory` and `budget` only stand in, because the API has not read the input's header.
    unsized: bool = False
    #: Whether decoding found gaps of which the header could not tell.
    gaps: bool = False
    pending: Json[PendingSource] | None = None
    #: Once it is split: the plan's blob, and the number of parts.
    plan: str | None = None
    parts: int | None = None
    #: The release and the weights that made the plan. Format version 2 has none.
    network: str | None = None
    #: Oldest first.
    dropped_plans: Json[list[DroppedPlan]] = []
    #: Which part a worker has claimed. The number after the last stands for the assembly.
    part: int | None = None
    progress: float = 0
    queue_position: int | None = None
    note: str | None = None
    attempts: int = 0
    #: Rises with each claim. A worker's writes count only while this is the number that it was given.
    fence: int = 0
    #: Whether more small jobs were waiting when this small one was claimed.
    crowded: bool = False
    #: The memory of the largest worker that could be waited for when it was claimed.
    largest: int = 0
    #: How often it went back to the queue because the store failed.
    stalls: int = 0
    #: A digest of the request, kept when it came with an Idempotency-Key.
    fingerprint: str | None = None
    created: datetime
    started: datetime | None = None
    finished: datetime | None = None
    expires: datetime | None = None
    outcome: Json[Outcome] | None = None
    error: Json[Problem] | None = None
    #: Conversions made so far, by "output.format", and ".quality" if one was named.
    renditions: dict[str, Json[StoredFile]] = {}
    callback: Literal["pending", "delivered", "failed"] | None = None
    callback_attempts: int = 0
    callback_error: str | None = None

    @classmethod
    def load(cls, fields: Mapping[str, str]) -> "Record":
        if int(fields["version"]) > FORMAT_VERSION:
            raise UnavailableError("This job belongs to a newer release of Pellucid. Upgrade this server.")
        renditions = {
            name.removeprefix(_RENDITION): file
            for name, file in fields.items()
            if name.startswith(_RENDITION)
        }
        return cls.model_validate({**fields, "renditions": renditions})

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def path(self) -> str:
        return f"/v1/jobs/{self.id}"

    def public(self, root: str = "") -> Job:
        """The job as its owner sees it, with links under the path `root`."""
        path = root + self.path
        return Job(
            id=self.id,
            status=self.status,
            progress=self.progress,
            queue_position=self.queue_position,
            note=self.note,
            attempts=self.attempts,
            created_at=self.created,
            started_at=self.started,
            finished_at=self.finished,
            expires_at=self.expires,
            request=self.request,
            report=self.outcome.report if self.outcome else None,
            summary=summarise(self.outcome.report) if self.outcome else None,
            error=self.error.model_copy(update={"job_id": self.id}) if self.error else None,
            outputs=_links(self.outcome, path) if self.outcome else {},
            input=self.outcome.input.link(f"{path}/input") if self.outcome else None,
            callback=Callback(
                status=self.callback, attempts=self.callback_attempts, last_error=self.callback_error
            )
            if self.callback
            else None,
        )


def _links(outcome: Outcome, path: str) -> dict[str, OutputLink]:
    return {
        name: OutputLink(
            **dict(array.link(f"{path}/outputs/{name}")),
            href=f"{path}/outputs/{name}",
            media_type=array.media_type,
            size=None if index else outcome.main.size,
            kind=array.kind,
        )
        for index, (name, array) in enumerate(outcome.outputs.items())
    }
