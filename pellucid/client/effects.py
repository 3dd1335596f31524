"""What a call can ask of the loop that drives it. An effect's exception is thrown back into the call."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import httpx

T = TypeVar("T")
#: Takes the chunks of a body.
Writer = Callable[[bytes], object]


@dataclass(frozen=True)
class Send:
    """Make one request. The answer is the response."""

    method: str
    path: str
    #: For `httpx.Client.stream`.
    options: dict[str, Any] = field(default_factory=dict)
    #: Given a successful response, says where its body goes. Without it the body is read into memory.
    sink: Callable[[httpx.Response], Writer] | None = None


@dataclass(frozen=True)
class Sleep:
    seconds: float


@dataclass(frozen=True)
class Work:
    """Call a function that would hold up an event loop. The answer is its value."""

    function: Callable[[], Any]


@dataclass(frozen=True)
class ReportProgress:
    """Call the user's progress callback, which under asyncio may be a coroutine function."""

    callback: Callable[[float], object]
    fraction: float


Effect = Send | Sleep | Work | ReportProgress
Flow = Generator[Effect, Any, T]


def work(function: Callable[[], T]) -> Flow[T]:
    return cast(T, (yield Work(function)))
