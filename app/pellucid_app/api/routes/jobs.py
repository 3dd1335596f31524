"""Following, listing, cancelling and deleting jobs."""

import math
import time
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse

from pellucid.jobs.errors import NotFoundError, PassingError, Problem
from pellucid.jobs.job import Job, JobPage, Status
from pellucid.jobs.record import Record
from pellucid_app.api.access import JobId, Owner, OwnJob
from pellucid_app.api.backend import Backend, Service
from pellucid_app.api.jobs.waiting import follow, wait_for_end
from pellucid_app.api.openapi import COMMON_ERRORS, EVENTS, errors

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=COMMON_ERRORS)

_NOT_FOUND = errors(404)
_KEEP_ALIVE_SECONDS = 15


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("", operation_id="listJobs")
async def list_jobs(
    backend: Service,
    owner: Owner,
    limit: Annotated[int, Query(ge=1, le=200)] = 50,
    cursor: Annotated[
        str | None, Query(pattern="^[0-9]{1,18}$", description="A page's `next_cursor`.")
    ] = None,
    status: Status | None = None,
) -> JobPage:
    """Your jobs, the newest first. With `status`, a page can be short although more follow."""
    records, next_cursor = await backend.on_redis(backend.ledger.page, owner, limit, cursor, status)
    return JobPage(
        jobs=[record.public(backend.settings.root_path) for record in records], next_cursor=next_cursor
    )


@router.get("/{job_id}", operation_id="getJob", responses=_NOT_FOUND)
async def get_job(
    request: Request,
    backend: Service,
    job: OwnJob,
    wait: Annotated[float, Query(ge=0, allow_inf_nan=False, description="Seconds to wait for its end.")] = 0,
) -> Job:
    """The job: at once, or with `wait` as soon as it ends."""
    return (await wait_for_end(backend, request, job, wait) if wait else job).public(
        backend.settings.root_path
    )


@router.get(
    "/{job_id}/events",
    operation_id="followJob",
    response_class=StreamingResponse,
    responses={200: EVENTS, **_NOT_FOUND},
)
async def follow_job(backend: Service, job: OwnJob) -> EventStream:
    """Server-sent events: `progress` with the job at each change, and last `done` with the job.

    A job that is deleted meanwhile ends the stream with `problem`. If it ends with neither, connect again.
    """
    return EventStream(
        _events(backend, job), headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    )


@router.post("/{job_id}/cancel", operation_id="cancelJob", responses=_NOT_FOUND)
async def cancel_job(backend: Service, owner: Owner, job_id: JobId) -> Job:
    """Stop the job. One that has already ended stays as it is."""
    return (await backend.on_redis(backend.ledger.cancel, job_id, owner)).public(backend.settings.root_path)


@router.delete("/{job_id}", operation_id="deleteJob", status_code=204, responses=_NOT_FOUND)
async def delete_job(backend: Service, owner: Owner, job_id: JobId) -> None:
    """Stop the job if it runs, and erase its record, its input and its outputs."""
    await backend.on_redis(backend.ledger.delete, job_id, owner)
    with suppress(PassingError):  # The ledger remembers what is to be erased until the store is back.
        await backend.on_store(backend.store.erase, job_id)


async def _events(backend: Backend, job: Record) -> AsyncIterator[str]:
    root = backend.settings.root_path
    last, sent = _event(job, root), time.monotonic()
    yield last
    try:
        async with aclosing(follow(backend, job, math.inf)) as states:
            async for state in states:
                event = _event(state, root)
                if event != last or time.monotonic() - sent > _KEEP_ALIVE_SECONDS:
                    yield event if event != last else ": still here\n\n"
                    last, sent = event, time.monotonic()
    except NotFoundError as error:
        yield f"event: problem\ndata: {Problem.of(error).model_dump_json(exclude_none=True)}\n\n"


def _event(job: Record, root: str) -> str:
    return f"event: {'done' if job.ended else 'progress'}\ndata: {job.public(root).model_dump_json()}\n\n"
