"""The service's memory over many jobs, and under uploads, previews and conversions. Linux only."""

import io
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks.harness import Data, Figure, listing
from benchmarks.service import Caller, photograph, service
from pellucid.jobs.settings import Settings
from tests.e2e.stack import Stack, encoded, finish, noisy, submit

_CLIENTS, _WARM_JOBS, _JOBS = 8, 200, 2000
_UPLOAD_SHAPE = (125, 1000, 1000)
# Less than a leak of 5 kB a job would add.
_FLAT_MEGABYTES = 10


def run(_data: Data) -> Iterator[Figure]:
    with service() as stack:
        yield _many_jobs(stack)
        yield _large_upload(stack)
    for case in (_bulky_zips, _previews, _conversions):
        with service() as stack:
            yield case(stack)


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
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.lib.format.open_memmap(file.name, "w+", np.float32, _UPLOAD_SHAPE).flush()
        # The deadline keeps the worker from spending minutes on it.
        post = partial(stack.client.post, "/v1/jobs", files={"image": file.file}, data={"deadline": "0.001"})
        return _added(stack, "a 500 MB upload", [post], 100)


def _bulky_zips(stack: Stack) -> Figure:
    """The member is 60 times its packed size, which is still taken for an honest one."""
    file, random = io.BytesIO(), np.random.default_rng(0)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        padding = b"".join(random.bytes(900) + bytes(60_000) for _ in range(3300))
        archive.writestr("a.png", encoded(np.zeros((2600, 2600), "u1")) + padding)
    post = partial(
        stack.client.post, "/v1/jobs", files={"image": file.getvalue()}, data={"deadline": "0.001"}
    )
    return _added(stack, f"8 uploads of a {file.tell() / 1e6:.0f} MB zip", [post] * 8, 100)


def _previews(stack: Stack) -> Figure:
    job = finish(
        stack.client, submit(stack.client, encoded(np.dstack([noisy(2048)] * 3)), method="steerable")
    )
    links = [job["input"]["preview"], job["outputs"]["image"]["preview"]]
    calls = [partial(stack.client.get, link, params={"size": 256}) for link in links]
    return _added(stack, "2 small previews of 4 megapixels", calls, 100)


def _conversions(stack: Stack) -> Figure:
    job = finish(
        stack.client, submit(stack.client, encoded(np.dstack([noisy(2048)] * 3)), method="steerable")
    )
    links = [
        f"{output['href']}?format={name}" for output in job["outputs"].values() for name in ("png", "tiff")
    ]
    calls = [partial(stack.client.get, link) for link in links * 10]
    return _added(
        stack, f"{len(calls)} requests for {len(links)} conversions", calls, Settings().api_memory / 1e6
    )


def _added(stack: Stack, case: str, calls: Sequence[Callable[[], httpx.Response]], most: float) -> Figure:
    api = stack.child("server")
    Path(f"/proc/{api.pid}/clear_refs").write_text("5")  # Resets the peak.
    before = _peak(api)
    with ThreadPoolExecutor(len(calls)) as clients:
        list(clients.map(lambda call: call().raise_for_status(), calls))
    added = _peak(api) - before
    return Figure(
        f"peak added to the API by {case}", f"{added:.0f} MB", "", f"under {most:.0f} MB", added < most
    )


def _peak(process: psutil.Process) -> float:
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
