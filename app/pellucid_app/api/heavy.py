"""The API's own computing: previews, conversions and bulky headers. It shares a budget of memory."""

import asyncio
from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from anyio import CapacityLimiter

from pellucid_app.api.threads import Threads

R = TypeVar("R")

# One thread is always left for other keys.
_THREADS, _FOR_ONE_OWNER = 3, 2
# Work this small waits only for a thread.
_SLIGHT_BYTES = 32 << 20


class HeavyWork:
    def __init__(self, budget: int) -> None:
        self._budget, self._used = budget, 0
        self._threads = Threads(CapacityLimiter(_THREADS))
        self._line, self._freed = asyncio.Lock(), asyncio.Event()
        self._turns: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()
        self._running: dict[Hashable, asyncio.Task[Any]] = {}

    async def __call__(self, owner: str, key: Hashable, cost: int, work: Callable[[], R]) -> R:
        """All who ask with one `key` meanwhile share the answer. What costs over the budget runs alone."""
        if key not in self._running:
            self._running[key] = asyncio.create_task(self._run(owner, cost, work))
            self._running[key].add_done_callback(lambda _: self._running.pop(key))
        answer: R = await asyncio.shield(self._running[key])
        return answer

    async def _run(self, owner: str, cost: int, work: Callable[[], R]) -> R:
        async with self._turns.setdefault(owner, asyncio.Semaphore(_FOR_ONE_OWNER)):
            if cost <= _SLIGHT_BYTES:
                return await self._threads(work)
            async with self._line:
                while self._used and self._used + cost > self._budget:
                    self._freed.clear()
                    await self._freed.wait()
                self._used += cost
            try:
                return await self._threads(work)
            finally:
                self._used -= cost
                self._freed.set()
