"""What workers do to jobs: each holds its job by a lease, and every write is fenced."""

import json
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from pellucid.jobs.connection import Client
from pellucid.jobs.errors import Problem
from pellucid.jobs.record import DroppedPlan, Outcome, Record
from pellucid.jobs.script import Script, milliseconds

#: A job from the lane for small ones that runs longer than this is treated as large.
SHORT_SECONDS = 3.0
# A worker counts as alive for this long after it checks in, which it does every second.
_ALIVE_SECONDS = 5


@dataclass(frozen=True)
class Worker:
    """A worker and its capacity."""

    name: str
    slots: int
    memory: int
    #: What its threads add to the estimate of each job.
    thread_memory: int = 0


@dataclass(frozen=True)
class Hold:
    """A job that runs in some worker's name."""

    id: str
    fence: int
    task: str
    process: int
    #: The seconds since it was claimed, or since its progress last rose.
    idle: float = 0.0


class Leases:
    """One worker's dealings with the ledger. `wake` is called when jobs wait and no message is under way."""

    def __init__(self, client: Client, worker: Worker, seconds: float, wake: Callable[[], object]) -> None:
        self._script = Script(client)
        self.wake = wake
        self._terms = {"worker": asdict(worker), "lease": milliseconds(seconds)}
        self.worker = worker

    def claim(self, task: str) -> Record | None:
        """Take the oldest job, or task of a split one, that this worker may run now, if there is one."""
        answer = self._run("claim", task=task, process=os.getpid())
        return Record.load(answer["job"]) if "job" in answer else None

    def beat(self, job: Record, progress: float, note: str | None = None) -> bool:
        """Renew the lease and report progress. False means that the job is no longer this worker's."""
        return "held" in self._run("beat", job, progress=round(progress, 3), note=note)

    def succeed(self, job: Record, outcome: Outcome, size: int) -> bool:
        """End the job with blobs of `size` bytes in all. False means that it was no longer this worker's."""
        value = outcome.model_dump_json()
        answer = self._run("finish", job, status="succeeded", field="outcome", value=value, bytes=size)
        return bool(answer["recorded"])

    def fail(self, job: Record, problem: Problem) -> bool:
        """End the job with an error. False means that it was no longer this worker's."""
        answer = self._run("finish", job, status="failed", field="error", value=problem.model_dump_json())
        return bool(answer["recorded"])

    def split(self, job: Record, plan: str, parts: int, size: int, network: str) -> bool:
        """Hand a job to all workers, in parts. Its plan is this blob, and `network` names what made it."""
        return bool(self._run("split", job, plan=plan, parts=parts, bytes=size, network=network)["recorded"])

    def drop_plan(self, job: Record, input_size: int) -> bool:
        """From any of its tasks, queue a split job as a whole again, with all of its attempts left."""
        dropped = [*job.dropped_plans, DroppedPlan(blob=job.plan, parts=job.parts)]
        listed = json.dumps([plan.model_dump() for plan in dropped])
        return bool(self._run("drop_plan", job, dropped_plans=listed, bytes=input_size)["recorded"])

    def finish_part(self, job: Record, size: int) -> bool:
        return bool(self._run("finish_part", job, bytes=size)["recorded"])

    def release(self, job: Record, note: str, delay: float | None = None) -> bool:
        """Put the job back in its old place in the queue, without counting the attempt."""
        answer = self._run("release", job, note=note, delay=delay and milliseconds(delay))
        return bool(answer["recorded"])

    def grow(self, job: Record, memory: int, *, gaps: bool = False) -> bool:
        """Put a new estimate in place of the job's. False means that it must wait for room, in the queue."""
        return "held" in self._run("grow", job, memory=memory, gaps=gaps)

    def check_in(self) -> list[Hold]:
        """Count this worker as ready, and return the jobs in its name."""
        answer = self._run("check_in", alive_for=milliseconds(_ALIVE_SECONDS))
        return [Hold(**fields) for fields in answer["holds"]]

    def announce_compiling(self) -> None:
        """Have waiting jobs say why no worker is ready yet."""
        self._run("announce_compiling")

    def check_out(self) -> None:
        self._run("check_out")

    def renew(self, hold: Hold) -> None:
        self._run("set_lease", hold)

    def forfeit(self, hold: Hold) -> None:
        """End a lease now, because its process is known to be dead."""
        self._run("set_lease", hold, lease=0)

    def _run(self, operation: str, job: Record | Hold | None = None, **args: Any) -> dict[str, Any]:
        fence = {"id": job.id, "job": job.id, "fence": job.fence} if job else {}
        if isinstance(job, Record) and job.part is not None:
            fence["id"] = f"{job.id}.{job.part}"
        answer = self._script(operation, short=milliseconds(SHORT_SECONDS), **fence, **(self._terms | args))
        if answer.get("wake"):
            self.wake()
        return answer
