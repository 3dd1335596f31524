"""Waking the requests that wait for a job, through one subscription for the whole process."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import redis.asyncio

from pellucid.jobs.script import CHANGES

_RECONNECT_SECONDS = 0.5


class Changes:
    """Word of a change can be lost while Redis is away, so those who wait also look now and then."""

    def __init__(self, redis_url: str) -> None:
        self._url = redis_url
        self._watchers: dict[str, set[asyncio.Event]] = {}
        #: Set when the server is stopping, and no request should wait any longer.
        self.closing = False

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        """An event that is set whenever the job changes."""
        event = asyncio.Event()
        self._watchers.setdefault(job_id, set()).add(event)
        try:
            yield event
        finally:
            self._watchers[job_id].discard(event)
            if not self._watchers[job_id]:
                del self._watchers[job_id]

    async def listen(self) -> None:
        """Pass word on until cancelled."""
        while True:
            with suppress(redis.RedisError, OSError):
                await self._listen_once()
            await asyncio.sleep(_RECONNECT_SECONDS)

    async def _listen_once(self) -> None:
        client = redis.asyncio.Redis.from_url(
            self._url, decode_responses=True, protocol=2, health_check_interval=15
        )
        async with client, client.pubsub(ignore_subscribe_messages=True) as subscription:
            await subscription.subscribe(CHANGES)
            while True:
                if message := await subscription.get_message(timeout=3):
                    for event in self._watchers.get(message["data"], ()):
                        event.set()
