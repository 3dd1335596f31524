"""Keeping the API's connections within its limit on open files, and closing those that do nothing."""

import asyncio
import resource
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

#: Longer than the 60 s for which common load balancers keep an idle connection.
KEEP_ALIVE_SECONDS = 75
# macOS refuses more.
_WANTED_FILES = 10_240
# For Redis, the store and the process itself. Each request may then have a file open beside its socket.
_RESERVED_FILES, _FILES_FOR_ONE = 128, 2
# Of the connections, for probes and refusals.
_SPARE_SHARE = 0.1


def allow_open_files() -> int:
    """Raise the soft limit, which is commonly 1,024, and return it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _WANTED_FILES:
        with suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(_WANTED_FILES, hard) if hard > 0 else _WANTED_FILES, hard)
            )
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return soft if soft > 0 else _WANTED_FILES


@dataclass
class Connections:
    """Uvicorn times only the silence after an answer."""

    files: int
    stall_seconds: float
    #: Those that have no request under way, and those whose answer is not being read: by when they must move.
    idle: dict[Any, float] = field(default_factory=dict)
    blocked: dict[Any, float] = field(default_factory=dict)

    @property
    def most(self) -> int:
        return max((self.files - _RESERVED_FILES) // _FILES_FOR_ONE, 16)

    @property
    def most_requests(self) -> int:
        return int(self.most * (1 - _SPARE_SHARE))

    def close_stalled(self) -> None:
        now = time.monotonic()
        for waiting in (self.idle, self.blocked):
            for connection in [connection for connection, until in waiting.items() if until < now]:
                connection.transport.abort()

    def protocol(self) -> type[asyncio.Protocol]:
        watch = self

        class Watched(HttpToolsProtocol):
            def connection_made(self, transport: Any) -> None:
                super().connection_made(transport)
                if len(self.connections) > watch.most and (oldest := next(iter(watch.idle), None)):
                    del watch.idle[oldest]
                    oldest.transport.close()
                watch.idle[self] = time.monotonic() + watch.stall_seconds

            def on_headers_complete(self) -> None:
                watch.idle.pop(self, None)
                super().on_headers_complete()

            def on_response_complete(self) -> None:
                if not self.pipeline and not self.transport.is_closing():
                    watch.idle[self] = time.monotonic() + KEEP_ALIVE_SECONDS + watch.stall_seconds
                super().on_response_complete()

            def pause_writing(self) -> None:
                watch.blocked[self] = time.monotonic() + KEEP_ALIVE_SECONDS + watch.stall_seconds
                super().pause_writing()

            def resume_writing(self) -> None:
                watch.blocked.pop(self, None)
                super().resume_writing()

            def connection_lost(self, exc: Exception | None) -> None:
                watch.idle.pop(self, None)
                watch.blocked.pop(self, None)
                super().connection_lost(exc)

        return Watched
