"""Waking the requests that wait for a job, through one subscription for the whole process."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import redis.asyncio

from pellucid.jobs.script import CHANGES

_RECONNECT_SECONDS = 0.5


class Changes:
    """Word of a change can be lost, so those who wait must also look now and then."""

    def __init__(self, redis_url: str) -> None:
        self._url = redis_url
        self._watchers: dict[str, dict[asyncio.Event, bool]] = {}
        #: Set when the server is stopping, and no request should wait any longer.
        self.closing = False

    @contextmanager
    def watch(self, job_id: str, only_end: bool) -> Iterator[asyncio.Event]:
        """An event that is set whenever the job changes, or only when it ends."""
        event = asyncio.Event()
        self._watchers.setdefault(job_id, {})[event] = only_end
        try:
            yield event
        finally:
            del self._watchers[job_id][event]
            if not self._watchers[job_id]:
                del self._watchers[job_id]

    def close(self) -> None:
        """End every wait."""
        self.closing = True
        self._wake_all()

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
            self._wake_all()
            while True:
                if message := await subscription.get_message(timeout=3):
                    job_id, _, what = message["data"].partition(" ")
                    for event, only_end in self._watchers.get(job_id, {}).items():
                        if what == "ended" or not only_end:
                            event.set()

    def _wake_all(self) -> None:
        for events in self._watchers.values():
            for event in events:
                event.set()
