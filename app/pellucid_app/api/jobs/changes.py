"""Waking the requests that wait for a job, through one subscription for the whole process."""

import asyncio
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import redis

from pellucid.jobs.connection import Client
from pellucid.jobs.script import CHANGES

_RECONNECT_SECONDS = 0.5
_QUIET_SECONDS = 5


class Changes:
    """Word of a change can be lost, so those who wait must also look now and then."""

    def __init__(self, client: Client) -> None:
        self._client: Any = client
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

    def listen(self, loop: asyncio.AbstractEventLoop) -> None:
        """Pass word on until closed, from a thread."""
        threading.Thread(target=self._listen, args=(loop,), name="pellucid-changes", daemon=True).start()

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        while not self.closing:
            # RuntimeError comes from a loop that has closed.
            with suppress(redis.RedisError, OSError, RuntimeError), self._client.pubsub() as subscription:
                subscription.subscribe(CHANGES)
                while not self.closing:
                    self._pass_on(subscription, loop)
            time.sleep(_RECONNECT_SECONDS)

    def _pass_on(self, subscription: Any, loop: asyncio.AbstractEventLoop) -> None:
        if (message := subscription.get_message(timeout=_QUIET_SECONDS)) is None:
            subscription.ping()
            if (message := subscription.get_message(timeout=_QUIET_SECONDS)) is None:
                raise redis.TimeoutError("The primary may have gone without a word.")
        if message["type"] == "subscribe":
            loop.call_soon_threadsafe(self._wake_all)
        elif message["type"] == "message":
            job_id, _, what = message["data"].partition(" ")
            if job_id in self._watchers:
                loop.call_soon_threadsafe(self._wake, job_id, what == "ended")

    def _wake(self, job_id: str, ended: bool) -> None:
        for event, only_end in self._watchers.get(job_id, {}).items():
            if ended or not only_end:
                event.set()

    def _wake_all(self) -> None:
        for events in self._watchers.values():
            for event in events:
                event.set()
