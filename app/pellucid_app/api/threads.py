"""Keeping blocking work off the event loop."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ParamSpec, TypeVar

from anyio import CapacityLimiter, to_thread

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True)
class Threads:
    """Runs calls on threads, so many at a time."""

    limiter: CapacityLimiter

    async def __call__(self, function: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
        return await to_thread.run_sync(partial(function, *args, **kwargs), limiter=self.limiter)
