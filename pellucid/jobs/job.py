"""A job as callers see it."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from pellucid.jobs.errors import Problem
from pellucid.jobs.request import JobRequest

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class ArrayLink(BaseModel):
    """An array that can be looked at."""

    preview: str = Field(description="Where a PNG of any slice is served.")
    shape: list[int]
    dtype: str = Field(examples=["uint8"])
    axes: str = Field(description="The letters of the leading axes. Any further axes hold components.")
    window: list[float] = Field(
        default=[0, 1], description="The values at the two ends of the preview's scale."
    )
    rises: bool = Field(
        False, description="Whether Y runs up in the world, so that a preview is upside down."
    )


class OutputLink(ArrayLink):
    """One output of a job."""

    href: str = Field(description="Where it is downloaded. Add `?format=` to convert it.")
    media_type: str = Field(description="Of the download without `format`.")
    size: int | None = Field(description="The download's bytes; null for a file that is made on request.")
    kind: str = Field(description="What the numbers are.", examples=["image", "certainty"])
    window: list[float] = Field(description="The values at the two ends of the preview's scale.")


class Callback(BaseModel):
    """How the webhook has fared."""

    status: Literal["pending", "delivered", "failed"]
    attempts: int
    last_error: str | None


class Job(BaseModel):
    """A job."""

    id: str
    status: Status
    progress: float = Field(ge=0, le=1)
    queue_position: int | None = Field(description="While queued: 1 is next among the jobs of its size.")
    note: str | None = Field(description="Why the job is queued again, or what it waits for.")
    attempts: int = Field(description="How often a worker has started it.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    expires_at: datetime | None = Field(description="When it is erased. Only a job that has ended expires.")
    request: JobRequest
    report: dict[str, Any] | None = Field(description="Method, parameters, noise found, warnings, seconds.")
    summary: str | None = Field(default=None, description="The report in a few sentences.")
    error: Problem | None = Field(description="Why it failed or was cancelled.")
    outputs: dict[str, OutputLink] = Field(description="By name; the first is the main one.")
    input: ArrayLink | None = Field(description="The decoded input, once the job has succeeded.")
    callback: Callback | None


class JobPage(BaseModel):
    """Some jobs, the newest first."""

    jobs: list[Job]
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last.")
