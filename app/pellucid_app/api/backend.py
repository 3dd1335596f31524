"""What the routes work with."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated

from anyio import CapacityLimiter
from fastapi import Depends, Request

from pellucid.jobs.broker import create_celery, wake_worker
from pellucid.jobs.connection import Client, connect
from pellucid.jobs.ledger import Ledger
from pellucid.jobs.settings import Settings
from pellucid.jobs.stores import Store, open_store
from pellucid.jobs.upkeep import Upkeep
from pellucid_app.api.heavy import HeavyWork
from pellucid_app.api.jobs.changes import Changes
from pellucid_app.api.threads import Threads


@dataclass(frozen=True)
class Backend:
    """Settings and connections. They all block, so routes call them through the threads here."""

    settings: Settings
    ledger: Ledger
    upkeep: Upkeep
    store: Store
    wake: Callable[[], None]
    changes: Changes
    heavy: HeavyWork
    redis: Client
    # Apart, so that a slow store, source or conversion never holds up a status poll.
    on_redis: Threads = field(default_factory=lambda: Threads(CapacityLimiter(16)))
    on_store: Threads = field(default_factory=lambda: Threads(CapacityLimiter(8)))
    on_sources: Threads = field(default_factory=lambda: Threads(CapacityLimiter(16)))
    #: Each holds a little of its body in memory, so further ones wait.
    uploads: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(256))

    @classmethod
    def open(cls, settings: Settings) -> "Backend":
        url = settings.require_redis()
        client = connect(url)
        ledger, store = Ledger(client, settings), open_store(settings)
        wake = partial(wake_worker, create_celery(url))
        upkeep, heavy = Upkeep(client, settings.adopt_store), HeavyWork(settings.api_memory)
        return cls(settings, ledger, upkeep, store, wake, Changes(client), heavy, client)


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Service = Annotated[Backend, Depends(_backend)]
