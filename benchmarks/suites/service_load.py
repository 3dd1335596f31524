"""Throughput and status polls with 32 clients. Each run is a fixed number of jobs, on loopback."""

import multiprocessing
import os
import statistics
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.harness import Data, Figure, timed
from benchmarks.service import Caller, by_library, photograph, service
from pellucid.core.parallel import thread_count
from tests.e2e.stack import Stack

_CLIENTS = 32
_ROUNDS = 3
_ROUND_SECONDS = 2.5
_POLL_PAUSE_SECONDS = 0.02


def run(_data: Data) -> Iterator[Figure]:
    picture, spawn = photograph(), multiprocessing.get_context("spawn")
    with service() as stack, ProcessPoolExecutor(thread_count(), spawn, _use_one_thread) as processes:
        for method in ("steerable", "auto"):
            yield from _measure(stack, processes, picture, method)


def _use_one_thread() -> None:
    os.environ["PELLUCID_THREADS"] = "1"


def _measure(stack: Stack, processes: ProcessPoolExecutor, picture: bytes, method: str) -> Iterator[Figure]:
    work = partial(by_library, picture)
    list(processes.map(work, [method] * 2 * thread_count()))
    work(method)
    each = max(1, round(_ROUND_SECONDS / timed(partial(work, method))[1] / _CLIENTS))
    methods, callers = [method] * each * _CLIENTS, [Caller(stack, picture, method) for _ in range(_CLIENTS)]
    job_id = callers[0].enhance()

    def load() -> object:
        with ThreadPoolExecutor(_CLIENTS) as clients:
            return list(clients.map(lambda caller: [caller.enhance() for _ in range(each)], callers))

    runners = {
        "service": load,
        "loop": lambda: list(map(work, methods)),
        "processes": lambda: list(processes.map(work, methods, chunksize=2)),
    }
    rounds = [{name: len(methods) / timed(run)[1] for name, run in runners.items()} for _ in range(_ROUNDS)]
    rate = {name: statistics.median(found[name] for found in rounds) for name in runners}
    for name, how in (
        ("loop", "called in a loop, on all cores"),
        ("processes", "in one process for each core"),
    ):
        share = rate["service"] / rate[name]
        yield Figure(
            f"throughput, 512x512 PNG, `{method}`, against the library {how}",
            f"{share:.0%}",
            f"service {rate['service']:.1f} jobs/s; library {rate[name]:.1f}",
            "80%",
            share >= 0.8,
        )

    over, poller, polls = threading.Event(), Caller(stack, picture, method), []
    with ThreadPoolExecutor(1) as background:
        background.submit(lambda: (load(), load())).add_done_callback(lambda _: over.set())
        while not over.wait(_POLL_PAUSE_SECONDS):
            polls.append(1000 * timed(partial(poller.poll, job_id))[1])
    slow = float(np.percentile(polls, 99))
    beside = f"median {statistics.median(polls):.1f} ms of {len(polls)} polls"
    yield Figure(
        f"status polls under that load, `{method}`, p99", f"{slow:.0f} ms", beside, "50 ms", slow < 50
    )
