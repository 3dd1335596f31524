"""The service's memory over many jobs, and during one large upload. Linux only."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Data, Figure, listing
from benchmarks.service import Caller, photograph, service
from tests.e2e.stack import Stack

_CLIENTS, _WARM_JOBS, _JOBS = 8, 200, 2000
_UPLOAD_SHAPE = (125, 1000, 1000)
# Less than a leak of 5 kB a job would add.
_FLAT_MEGABYTES = 10


def run(_data: Data) -> Iterator[Figure]:
    with service() as stack:
        yield _many_jobs(stack)
        yield _large_upload(stack)


def _many_jobs(stack: Stack) -> Figure:
    callers = [Caller(stack, photograph(128), "steerable") for _ in range(_CLIENTS)]

    def after(jobs: int) -> dict[str, float]:
        with ThreadPoolExecutor(_CLIENTS) as clients:
            list(clients.map(lambda caller: [caller.enhance() for _ in range(jobs // _CLIENTS)], callers))
        worker = stack.child("worker")
        parts = {"API": [stack.child("server")], "worker": [worker, *worker.children()]}
        return {name: sum(one.memory_info().rss for one in group) / 1e6 for name, group in parts.items()}

    before, later = after(_WARM_JOBS), after(_JOBS)
    growth = {name: later[name] - before[name] for name in later}
    return Figure(
        f"growth of resident memory over {_JOBS:,} jobs, MB",
        listing(growth, "+.1f"),
        f"after {_WARM_JOBS} jobs: {listing(before, '.0f')}",
        f"flat (under {_FLAT_MEGABYTES} MB)",
        max(growth.values()) < _FLAT_MEGABYTES,
    )


def _large_upload(stack: Stack) -> Figure:
    api = stack.child("server")
    Path(f"/proc/{api.pid}/clear_refs").write_text("5")  # Resets the peak.
    before = _peak(api)
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.lib.format.open_memmap(file.name, "w+", np.float32, _UPLOAD_SHAPE).flush()
        # The deadline keeps the worker from spending minutes on it.
        stack.client.post(
            "/v1/jobs", files={"image": file.file}, data={"deadline": "0.001"}
        ).raise_for_status()
    added = _peak(api) - before
    return Figure(
        "peak added to the API by a 500 MB upload", f"{added:.0f} MB", "", "under 100 MB", added < 100
    )


def _peak(process: psutil.Process) -> float:
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
