"""What the service adds to one job, and how soon it starts and stops things."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Data, Figure, race, timed
from benchmarks.service import Caller, by_library, photograph, service
from pellucid.registry import warm_up
from tests.e2e.cluster import cluster_in, rig
from tests.e2e.processes import wait_until
from tests.e2e.stack import submit

_METHOD = "steerable"


def run(_data: Data) -> Iterator[Figure]:
    warm_up()
    yield from _start_and_overhead()
    command = [str(Path(sys.executable).with_name("pellucid")), "--help"]
    seconds = race({"help": lambda: subprocess.run(command, capture_output=True, check=True)})["help"]
    yield Figure("`pellucid --help`", f"{seconds:.2f} s", target="0.4 s", met=seconds <= 0.4)
    yield from _cancelling()


def _start_and_overhead() -> Iterator[Figure]:
    picture, started = photograph(), time.perf_counter()
    with service() as stack:
        ready = time.perf_counter() - started
        caller = Caller(stack, picture, _METHOD)
        first = timed(caller.enhance)[1]
        times = race({"service": caller.enhance, "library": lambda: by_library(picture, _METHOD)}, rounds=60)
    yield Figure("ready, kernels cached", f"{ready:.1f} s", f"first request {first:.2f} s", "5 s", ready <= 5)
    overhead = 1000 * (times["service"] - times["library"])
    yield Figure(
        f"overhead, 512x512 PNG, `{_METHOD}`",
        f"{overhead:.0f} ms",
        f"service {1000 * times['service']:.0f} ms; library {1000 * times['library']:.0f} ms",
        "60 ms",
        overhead <= 60,
    )


def _cancelling() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, cluster_in(Path(folder)) as cluster:
        cluster.worker()
        client = cluster.api().ready()
        for manner, case in (("polite", "between tiles"), ("deaf", "in code that never looks")):
            delays = []
            for attempt in range(3):
                pulse = Path(folder, f"{manner}{attempt}")
                job = submit(client, **rig(seconds=10, manner=manner, pulse=pulse))
                wait_until(pulse.exists)
                asked = time.time()
                client.post(f"/v1/jobs/{job['id']}/cancel").raise_for_status()
                wait_until(lambda: time.time() - pulse.stat().st_mtime > 0.3)  # noqa: B023
                delays.append(pulse.stat().st_mtime - asked)
            beside = f"median {statistics.median(delays):.2f} s"
            yield Figure(f"cancel, {case}", f"{max(delays):.2f} s at most", beside, "2 s", max(delays) <= 2)
