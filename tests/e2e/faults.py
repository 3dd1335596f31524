"""The fault harness: jobs run while worker children, workers, APIs and Redis are killed at random,
or while an operator fails Redis over, stops groups of processes and restarts unequal workers in turn.

    python -m tests.e2e.faults --jobs 500 --seed 1
    python -m tests.e2e.faults --jobs 10000 --operations 1 --job-seconds 0 --kills 12

Everything is on loopback, only processes started here are killed, and the run ends by itself.
"""

import argparse
import json
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
import redis

from tests.e2e.cluster import Api, Cluster, cluster_in
from tests.e2e.processes import Process, wait_until
from tests.e2e.stack import encoded, noisy, noisy_png

VICTIMS = ("child", "worker", "api", "redis")
OPERATIONS = ("switchover", "failover", "group stop", "rolling restart")
RESUME_SECONDS = 30
_MOST_INPUTS = 100
# With operations, every tenth picture is larger, and the second worker has the memory only for the others.
_SIDES, _MEMORIES = (96, 384), ("4GB", "404MB")
_CLIENTS = 12
_PATIENCE_SECONDS = 120


@dataclass(frozen=True)
class Plan:
    jobs: int = 500
    seed: int = 1
    kills: int = 25
    #: How long each job dawdles, and the longest that a killed process stays dead.
    job_seconds: float = 0.5
    down_seconds: float = 2.0
    lease_seconds: float = 10
    store: str | None = None
    #: 1 makes every job a volume that is split into parts.
    split: int = 0
    #: 1 puts OPERATIONS in the place of kills. No job may then run twice.
    operations: int = 0


@dataclass
class Findings:
    kills: Counter[str] = field(default_factory=Counter)
    endings: Counter[str] = field(default_factory=Counter)
    attempts: Counter[int] = field(default_factory=Counter)
    #: The longest that one attempt held a job, dead or alive, and the longest that no job ended.
    longest_hold: float = 0
    longest_standstill: float = 0
    parts: int = 0
    #: Jobs that a worker began more than once.
    repeated: int = 0
    violations: list[str] = field(default_factory=list)


class FaultRun:
    """Two APIs and two workers, a stream of jobs, and a killer."""

    def __init__(self, cluster: Cluster, plan: Plan) -> None:
        self.cluster, self.plan, self.found = cluster, plan, Findings()
        self.apis: list[Api] = [cluster.api(), cluster.api()]
        sizes = [{"worker_memory": memory} if plan.operations else {} for memory in _MEMORIES]
        self.workers: list[Process] = [cluster.worker(**size) for size in sizes]
        self.chance = random.Random(plan.seed)
        self.over = threading.Event()
        self.ended = self.killed = 0

    def run(self) -> Findings:
        for api in self.apis:
            api.ready(workers=2)
        numbers = range(self.plan.jobs)
        with ThreadPoolExecutor(_CLIENTS) as clients, ThreadPoolExecutor(1) as background:
            expected = [self._download(job) for job in clients.map(self._undisturbed, numbers[:_MOST_INPUTS])]
            watch, results = background.submit(self._watch), clients.map(self._disturbed, numbers)
            try:
                self._kill_at_random()
                jobs = list(results)
            finally:
                self.over.set()
                clients.shutdown(wait=False, cancel_futures=True)
            watch.result()
        for number, job in enumerate(jobs):
            self._judge(job, expected[number % _MOST_INPUTS])
        self._judge_totals(len(expected) + len(jobs))
        self._judge_repeats()
        self._judge_parts()
        return self.found

    def _ask(self, method: str, path: str, **options: Any) -> httpx.Response:
        """Ask either API, again and again while the service is down."""

        def answer() -> httpx.Response | None:
            with suppress(httpx.TransportError):
                response = random.choice(self.apis).client.request(method, path, **options)
                return None if response.status_code == 503 else response.raise_for_status()
            return None

        return wait_until(answer, _PATIENCE_SECONDS, pause=0.1)

    def _see_through(self, number: int, seconds: float, key: str) -> dict[str, Any]:
        steps = [{"method": "rigged", "params": {"seconds": seconds}}, {"method": "steerable"}]
        number %= _MOST_INPUTS
        side = _SIDES[bool(self.plan.operations) and number % 10 == 0]
        form = {"files": {"image": noisy_png(side, number)}, "data": {"steps": json.dumps(steps)}}
        if self.plan.split:
            volume = np.stack([noisy(128, 100 * number + index) for index in range(24)])
            form = {"files": {"image": encoded(volume, "NPY")}, "data": {"method": "steerable"}}
        path = self._ask("POST", "/v1/jobs", **form, headers={"Idempotency-Key": key}).headers["location"]

        def ended() -> dict[str, Any] | None:
            job = self._ask("GET", path, params={"wait": 10}).json()
            return dict(job) if job["finished_at"] else None

        return wait_until(ended, _PATIENCE_SECONDS)

    def _undisturbed(self, number: int) -> dict[str, Any]:
        return self._see_through(number, 0, f"calm-{number}")

    def _disturbed(self, number: int) -> dict[str, Any]:
        # Jobs and kills keep in step, so that a fast machine sees as many kills as a slow one.
        wait_until(lambda: number <= self._due(self.killed) + _CLIENTS, _PATIENCE_SECONDS)
        job = self._see_through(number, self.plan.job_seconds, f"storm-{number}")
        self.ended += 1
        return job

    def _download(self, job: dict[str, Any]) -> list[bytes]:
        image, certainty = (job["outputs"][name]["href"] for name in ("image", "certainty"))
        return [self._ask("GET", href).content for href in (image, f"{certainty}?format=npy")]

    def _due(self, kill: int) -> float:
        """How many jobs have ended by the time of a kill."""
        return (kill + 1) * (self.plan.jobs - _CLIENTS) / (self.plan.kills + 1)

    def _kill_at_random(self) -> None:
        """Each kind of victim comes equally often, and everything at once in the middle."""
        victims = [VICTIMS[index % len(VICTIMS)] for index in range(self.plan.kills - 1)]
        self.chance.shuffle(victims)
        victims.insert(len(victims) // 2, "everything")
        if self.plan.operations:
            victims = [OPERATIONS[index % len(OPERATIONS)] for index in range(self.plan.kills)]
        for victim in victims:
            wait_until(lambda: self.ended >= self._due(self.killed), _PATIENCE_SECONDS)
            time.sleep(self.chance.uniform(0, self.plan.job_seconds))
            (self._operate if self.plan.operations else self._kill)(victim)
            self.found.kills[victim] += 1
            self.killed += 1

    def _operate(self, operation: str) -> None:
        if operation in ("switchover", "failover"):
            self.cluster.valkey.fail_over(by_death=operation == "failover")
            return
        if operation == "group stop":
            processes = [*self.workers, *(api.process for api in self.apis)]
            with ThreadPoolExecutor(len(processes)) as together:
                statuses = list(together.map(Process.stop_all, processes))
            for process in processes:
                process.start()
        else:
            statuses = []
            for worker in self.workers:
                statuses.append(worker.stop())
                worker.start()
                self.apis[0].ready(workers=2)
        for api in self.apis:
            api.ready(workers=2)
        if any(statuses):
            self.found.violations.append(f"a {operation} ended with the statuses {statuses}")

    def _kill(self, victim: str) -> None:
        if victim == "child":
            parents = [psutil.Process(worker.pid) for worker in self.workers]
            children = wait_until(lambda: [child for parent in parents for child in parent.children()])
            self.chance.choice(children).kill()
            return
        apis, valkey = [api.process for api in self.apis], self.cluster.valkey.process
        processes = {
            "worker": [self.chance.choice(self.workers)],
            "api": [self.chance.choice(apis)],
            "redis": [valkey],
            "everything": [valkey, *apis, *self.workers],
        }[victim]
        for process in processes:
            process.kill()
        time.sleep(self.chance.uniform(0, self.plan.down_seconds))
        for process in processes:
            process.start()

    def _watch(self) -> None:
        client, found = self.cluster.valkey.client, self.found
        ended, moved = 0, time.monotonic()
        while not self.over.wait(0.1):
            if self.ended > ended:
                ended, moved = self.ended, time.monotonic()
            found.longest_standstill = max(found.longest_standstill, time.monotonic() - moved)
            with suppress(redis.RedisError):
                for job_id in client.zrange("pellucid:leases", 0, -1):
                    if claimed := client.hget(
                        f"pellucid:job:{job_id}", "claimed"
                    ):  # A finished task is gone.
                        found.longest_hold = max(found.longest_hold, time.time() - int(claimed) / 1000)

    def _judge(self, first_seen: dict[str, Any], expected: list[bytes]) -> None:
        job = self._ask("GET", f"/v1/jobs/{first_seen['id']}").json()
        ending = job["error"]["code"] if job["error"] else job["status"]
        self.found.endings[ending] += 1
        self.found.attempts[job["attempts"]] += 1
        if self.plan.operations:  # An end that was seen before the replicas had it is recorded once more.
            first_seen |= {name: job[name] for name in ("finished_at", "expires_at")}
        if job != first_seen:
            changed = [name for name in job if job[name] != first_seen[name]]
            self.found.violations.append(f"{job['id']} changed its {changed} after it had ended")
        elif ending == "succeeded" and self._download(job) != expected:
            self.found.violations.append(f"{job['id']} has other bytes than the undisturbed run")
        elif ending != "succeeded" and (
            self.plan.operations or (ending, job["attempts"]) != ("worker_lost", 3)
        ):
            self.found.violations.append(f"{job['id']} ended as {ending} in attempt {job['attempts']}")

    def _judge_parts(self) -> None:
        """From the workers' logs: no part was begun after it had been finished."""
        texts = (line for worker in self.workers for line in worker.output.splitlines() if '"part":' in line)
        finished = set()
        for line in sorted(map(json.loads, texts), key=lambda line: line["timestamp"]):
            if (part := (line["job_id"], line["part"])) in finished and line["event"] == "Job started":
                self.found.violations.append(f"{part} was computed again")
            if line["event"] == "Job advanced by a part":
                finished.add(part)
        self.found.parts = len(finished)

    def _judge_repeats(self) -> None:
        lines = (
            line for worker in self.workers for line in worker.output.splitlines() if '"Job started"' in line
        )
        starts = Counter((line["job_id"], line.get("part")) for line in map(json.loads, lines))
        self.found.repeated = sum(count > 1 for count in starts.values())
        if len(starts) < self.plan.jobs or (self.plan.operations and self.found.repeated):
            self.found.violations.append(
                f"{len(starts)} jobs were begun, {self.found.repeated} more than once"
            )

    def _judge_totals(self, sent: int) -> None:
        found, totals = self.found, self.cluster.valkey.client.hgetall("pellucid:totals")
        ended = sum(int(value) for name, value in totals.items() if name.startswith("ended:"))
        if not int(totals["accepted"]) == ended == sent:
            found.violations.append(f"{sent} sent, {totals['accepted']} accepted, {ended} endings")
        for process in (*self.workers, *(api.process for api in self.apis)):
            if process.popen.poll() is not None:
                found.violations.append(f"{process.command} died by itself:\n{process.output[-2000:]}")


def run_trial(folder: Path, plan: Plan) -> Findings:
    settings: dict[str, object] = {"log_level": "debug", "log_format": "json"}
    if plan.store:
        settings["store"] = plan.store
    if plan.split:
        settings["worker_memory"] = "408MB"
    with cluster_in(
        folder, replicated=bool(plan.operations), lease_seconds=plan.lease_seconds, **settings
    ) as cluster:
        return FaultRun(cluster, plan).run()


def main() -> None:
    parser = argparse.ArgumentParser(description="Run jobs while the parts of the service are killed.")
    for name, default in vars(Plan()).items():
        kind = float if name.endswith("seconds") else str if name == "store" else int
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, default=default)
    folder = Path(tempfile.mkdtemp(prefix="pellucid-faults-"))
    found = run_trial(folder, Plan(**vars(parser.parse_args())))
    # Judged only here, because on a busy machine a test must not depend on the clock.
    if max(found.longest_hold, found.longest_standstill) > RESUME_SECONDS:
        found.violations.append(f"work did not resume within {RESUME_SECONDS} s")
    print(json.dumps(vars(found), indent=2), f"\nThe logs are in {folder}.")
    sys.exit(bool(found.violations))


if __name__ == "__main__":
    main()
