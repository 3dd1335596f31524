"""Following a job until it ends."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from fastapi import Request

from pellucid.jobs.errors import PassingError
from pellucid.jobs.record import Record
from pellucid_app.api.backend import Backend

# Nothing announces a new place in the queue, so whoever follows a job looks more often.
_LOOK_SECONDS, _LOOK_FOR_END_SECONDS = 1, 5


async def follow(
    backend: Backend, job: Record, seconds: float, only_end: bool = False
) -> AsyncGenerator[Record]:
    """The job after each change, and now and then, until it ends, time is up or the server stops."""
    until = time.monotonic() + seconds
    with backend.changes.watch(job.id, only_end) as changed:
        while not job.ended and seconds > 0:
            changed.clear()
            with suppress(PassingError):  # The job outlives a restart of Redis, so the wait does too.
                job = await backend.on_redis(backend.ledger.get, job.id, job.owner)
            yield job
            if job.ended or backend.changes.closing or (left := until - time.monotonic()) <= 0:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(min(left, _LOOK_FOR_END_SECONDS if only_end else _LOOK_SECONDS)):
                    await changed.wait()


async def wait_for_end(backend: Backend, request: Request, job: Record, seconds: float | None) -> Record:
    """The job when it has ended, or as it is after `seconds` or the server's limit."""
    limit = backend.settings.max_wait_seconds
    seconds = limit if seconds is None else min(seconds, limit)
    async with aclosing(follow(backend, job, seconds, only_end=True)) as states:
        async for state in states:
            job = state
            if not job.ended and await request.is_disconnected():
                break
    return job
