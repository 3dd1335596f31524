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
from pellucid.core.runtime.parallel import thread_count
from scenes.measures import Check
from tests.e2e.stack import Stack

_CLIENTS = 32
# For each method, the jobs of one client in one round, and the rounds.
_EFFORT = {"steerable": (2, 3), "auto": (1, 3)}
_POLL_PAUSE_SECONDS = 0.02
_LEAST_SHARE = {"loop": 0.8, "processes": 0.75}
_PEERS = {"loop": "called in a loop, on all cores", "processes": "in one process for each core"}


def run(_data: Data) -> Iterator[Figure]:
    picture, spawn = photograph(), multiprocessing.get_context("spawn")
    with service() as stack, ProcessPoolExecutor(thread_count(), spawn, _use_one_thread) as processes:
        for method in _EFFORT:
            yield from _throughput(stack, processes, picture, method)
        yield _polls(stack, picture, "steerable")


def _use_one_thread() -> None:
    os.environ["PELLUCID_THREADS"] = "1"


def _load(stack: Stack, picture: bytes, method: str, each: int) -> None:
    callers = [Caller(stack, picture, method) for _ in range(_CLIENTS)]
    with ThreadPoolExecutor(_CLIENTS) as clients:
        list(clients.map(lambda caller: [caller.enhance() for _ in range(each)], callers))


def _throughput(
    stack: Stack, processes: ProcessPoolExecutor, picture: bytes, method: str
) -> Iterator[Figure]:
    work, (each, rounds) = partial(by_library, picture), _EFFORT[method]
    list(processes.map(work, [method] * 2 * thread_count()))
    work(method)
    jobs = [method] * each * _CLIENTS
    runners = {
        "service": lambda: _load(stack, picture, method, each),
        "loop": lambda: list(map(work, jobs)),
        "processes": lambda: list(processes.map(work, jobs)),
    }
    found = [{name: len(jobs) / timed(run)[1] for name, run in runners.items()} for _ in range(rounds)]
    rate = {name: statistics.median(rates[name] for rates in found) for name in runners}
    for name, how in _PEERS.items():
        share = rate["service"] / rate[name]
        yield Figure(
            f"throughput, 512x512 PNG, `{method}`, against the library {how}",
            f"{share:.0%}",
            f"service {rate['service']:.1f} jobs/s; library {rate[name]:.1f}",
            f"{_LEAST_SHARE[name]:.0%}",
            [Check("share", share, _LEAST_SHARE[name])],
        )


def _polls(stack: Stack, picture: bytes, method: str) -> Figure:
    """Under the fastest method, which keeps the API busiest."""
    over, poller, polls = threading.Event(), Caller(stack, picture, method), []
    job_id = poller.enhance()
    with ThreadPoolExecutor(1) as background:
        load = background.submit(_load, stack, picture, method, 6)
        load.add_done_callback(lambda _: over.set())
        while not over.wait(_POLL_PAUSE_SECONDS):
            polls.append(1000 * timed(partial(poller.poll, job_id))[1])
        load.result()
    slow = float(np.percentile(polls, 99))
    beside = f"median {statistics.median(polls):.1f} ms of {len(polls)} polls"
    return Figure(
        f"status polls under that load, `{method}`, p99", f"{slow:.0f} ms", beside, "50 ms", slow < 50
    )
