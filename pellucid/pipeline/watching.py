"""Following the steps as they start. Those of `auto` are known no earlier."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from pellucid.method import Method

#: The methods of a chain with their parameters. The last is about to run, and may yet be turned down.
Started = Sequence[tuple[Method[Any], Any]]

_watcher: ContextVar[Callable[[Started], object] | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Callable[[Started], object]) -> Iterator[None]:
    """It can stop the work by raising."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def announce(steps: Started) -> None:
    if (watcher := _watcher.get()) is not None:
        watcher(steps)
