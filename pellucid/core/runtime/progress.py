"""Progress and cancellation, carried by context so that numeric code needs no extra argument.

The caller installs a callback with `watch`. Work reports through `advance`, `steps` or `parallel_map`, and
takes all that is left of the current stage. So only a long step that others follow needs a `share`, and a
brief helper declares itself `uncounted`. An exception raised by the callback unwinds the work: that is how it
is cancelled.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
ProgressCallback = Callable[[float], object]


@dataclass
class _Watcher:
    callback: ProgressCallback
    reached: float = 0.0


@dataclass
class _Span:
    """What is left of a stage."""

    watcher: _Watcher
    start: float = 0.0
    end: float = 1.0

    def at(self, fraction: float) -> float:
        return self.start + fraction * (self.end - self.start)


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
def share(fraction: float) -> Iterator[None]:
    """Count the enclosed or decorated work as this fraction of what is left of the current stage."""
    if (span := _span.get()) is None:
        yield
        return
    part = _Span(span.watcher, span.start, span.at(fraction))
    with _within(part):
        yield
        advance(1.0)
    span.start = part.end


@contextmanager
def uncounted() -> Iterator[None]:
    """Work too brief to move the progress on. It can still be cancelled."""
    with share(0):
        yield


def advance(fraction: float) -> None:
    """Report that `fraction` of what was left of the stage is done, and let the caller cancel."""
    if (span := _span.get()) is not None:
        watcher = span.watcher
        watcher.reached = min(1.0, max(watcher.reached, span.at(fraction)))
        watcher.callback(watcher.reached)


def steps(items: Sequence[T], work: Callable[[T], object]) -> None:
    """Do `work` on each item in turn, as equal stages."""
    for index, item in enumerate(items):
        with share(1 / (len(items) - index)):
            work(item)
