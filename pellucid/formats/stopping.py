"""Cleaning up on SIGTERM and SIGHUP, as on Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@dataclass
class _Watch:
    #: Counted, because asyncio's tasks do not leave in the order in which they came.
    users: int = 0
    taken: list[int] = field(default_factory=list)
    received: int | None = None

    def handle(self, number: int, _: object) -> None:
        if self.received is None:  # `timeout` sends it twice, which must not break off the cleaning.
            self.received = number
            raise_if_stopped()


_watch = _Watch()


@contextmanager
def unwinding_on_stop() -> Iterator[None]:
    """A signal that would end the process at once first runs the `finally` blocks, and then ends it.

    A signal that the program handles or ignores is left to it. Only the main thread can take one.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    _watch.users += 1
    try:
        for number in _SIGNALS:
            if signal.getsignal(number) == signal.SIG_DFL:
                _watch.taken.append(number)
                signal.signal(number, _watch.handle)
        yield
    finally:
        _watch.users -= 1
        while not _watch.users and _watch.taken:
            if signal.getsignal(number := _watch.taken.pop()) == _watch.handle:
                signal.signal(number, signal.SIG_DFL)
        if not _watch.users and _watch.received:
            signal.raise_signal(_watch.received)


def raise_if_stopped() -> None:
    """An encoder's callback may have swallowed the first exception."""
    if _watch.received:
        raise SystemExit(128 + _watch.received)
