"""APIs and workers run apart on one Valkey and one store, so that each can be stopped or killed."""

import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import httpx

from tests.e2e.processes import Process, environment, free_port
from tests.e2e.redis_group import RedisGroup
from tests.e2e.servers import valkey_server
from tests.e2e.stack import client_for

_RIGGED = (sys.executable, "-m", "tests.e2e.rigged")


@dataclass(frozen=True)
class Api:
    url: str
    client: httpx.Client
    process: Process

    def workers(self) -> int:
        """How many workers /readyz counts; 0 if the service is not ready."""
        with suppress(httpx.TransportError):
            return int(self.client.get("/readyz").json().get("workers", 0))
        return 0

    def ready(self, workers: int = 1) -> httpx.Client:
        self.process.await_true(lambda: self.workers() >= workers)
        return self.client


class Cluster:
    """Its APIs and workers know the method `rigged`."""

    def __init__(self, stack: ExitStack, folder: Path, settings: dict[str, object], replicated: bool) -> None:
        self.folder = folder
        self.valkey: Any = (
            RedisGroup(stack, folder) if replicated else stack.enter_context(valkey_server(folder))
        )
        self.store = folder / "blobs"
        self._stack = stack
        self._settings = {"redis_url": self.valkey.url, "store": self.store, "TMPDIR": folder, **settings}
        self._numbers = count()

    def api(self, **settings: object) -> Api:
        """Start an API, without waiting for it."""
        port = free_port()
        process = self._start(["api", "--port", port], settings)
        url = f"http://127.0.0.1:{port}"
        return Api(url, self._stack.enter_context(client_for(url)), process)

    def worker(self, **settings: object) -> Process:
        """Start a worker, without waiting for it."""
        return self._start(["worker"], settings)

    def _start(self, arguments: list[object], settings: dict[str, object]) -> Process:
        log = self.folder / f"{arguments[0]}-{next(self._numbers)}.log"
        variables = environment(**(self._settings | settings))
        return self._stack.enter_context(Process([*_RIGGED, *arguments], log, variables))


@contextmanager
def cluster_in(folder: Path, *, replicated: bool = False, **settings: object) -> Iterator[Cluster]:
    with ExitStack() as stack:
        yield Cluster(stack, folder, settings, replicated)


def rig(**params: Any) -> dict[str, Any]:
    """The form fields for the method `rigged`."""
    return {"method": "rigged", "params": json.dumps(params, default=str)}
