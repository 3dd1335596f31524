"""Progress and cancellation, carried by context so that numeric code needs no extra argument.

The caller installs a callback with `watch`. Work reports through `advance`, `steps` or
`parallel_map`, each inside the `stage` that it was given. An exception raised by the callback
unwinds the work: that is how it is cancelled.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TypeVar

T = TypeVar("T")
ProgressCallback = Callable[[float], object]


@dataclass
class _Watcher:
    callback: ProgressCallback
    reached: float = 0.0


@dataclass(frozen=True)
class _Span:
    watcher: _Watcher
    start: float = 0.0
    length: float = 1.0


_span: ContextVar[_Span | None] = ContextVar("progress_span", default=None)


@contextmanager
def _within(span: _Span | None) -> Iterator[None]:
    token = _span.set(span)
    try:
        yield
    finally:
        _span.reset(token)


@contextmanager
def watch(callback: ProgressCallback | None) -> Iterator[None]:
    """Tell `callback`, on this thread, the rising fraction of the enclosed work that is done."""
    with _within(None if callback is None else _Span(_Watcher(callback))):
        advance(0.0)
        yield
        advance(1.0)


@contextmanager
def stage(start: float, end: float) -> Iterator[None]:
    """Count the enclosed work as the part from `start` to `end` of the current stage."""
    span = _span.get()
    if span is not None:
        span = replace(span, start=span.start + start * span.length, length=(end - start) * span.length)
    with _within(span):
        yield
        advance(1.0)


def uncounted() -> AbstractContextManager[None]:
    """Work too brief to move the progress on. It can still be cancelled."""
    return stage(0, 0)


def advance(fraction: float) -> None:
    """Report that `fraction` of the current stage is done, and give the caller a chance to cancel."""
    if (span := _span.get()) is not None:
        watcher = span.watcher
        watcher.reached = min(1.0, max(watcher.reached, span.start + fraction * span.length))
        watcher.callback(watcher.reached)


def steps(items: Sequence[T], work: Callable[[T], object]) -> None:
    """Do `work` on each item in turn, as equal stages."""
    for index, item in enumerate(items):
        with stage(index / len(items), (index + 1) / len(items)):
            work(item)
