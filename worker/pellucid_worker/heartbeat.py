"""The thread that keeps a running job's lease, reports its progress and stops it when it must stop."""

import os
import threading
import time
from contextlib import suppress
from types import TracebackType
from typing import Self

from pellucid.core.runtime.jit import is_compiling
from pellucid.errors import CancelledError
from pellucid.jobs.errors import DeadlineError, PassingError, Problem
from pellucid.jobs.logs import log
from pellucid.jobs.record import Record
from pellucid_worker.resources import Resources
from pellucid_worker.threads import ThreadAllowance

_BEAT_SECONDS = 0.2
_COMPILING = "Its method is being compiled for this machine. That happens once."
# Work that has not stopped by now is inside native code, which only the end of the process interrupts.
_PATIENCE_SECONDS = 1.2


class Heartbeat:
    """Beats for as long as it is entered."""

    def __init__(self, resources: Resources, job: Record) -> None:
        self._resources = resources
        self._job = job
        self._progress = 0.0
        self._started = time.monotonic()
        self._lost = False
        self._memory = job.memory
        self._threads = ThreadAllowance(resources.leases.worker, crowded=job.crowded)
        self._left = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="pellucid-heartbeat", daemon=True)

    def __enter__(self) -> Self:
        self._allot_threads()
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._left.set()
        self._thread.join()
        self._threads.lift()

    def advance(self, fraction: float) -> None:
        """The progress callback: raises CancelledError once the job is no longer this worker's."""
        if self._lost:
            raise CancelledError("The job is no longer this worker's.")
        self._progress = max(self._progress, fraction)

    def persevere(self, fraction: float) -> None:
        """As `advance`, for work that grows with the input: the limit on running time counts from here."""
        self.advance(fraction)
        self._started = time.monotonic()

    def grow(self, memory: int, *, gaps: bool = False) -> None:
        """Raise the job's estimate. Raises CancelledError if it must wait for room, in the queue."""
        if not self._resources.leases.grow(self._job, memory, gaps=gaps):
            raise CancelledError("The job waits for more memory.")
        self._memory = memory
        self._allot_threads()

    def _allot_threads(self) -> None:
        self._threads.apply(self._memory, time.monotonic() - self._started)

    def _keep(self) -> None:
        while not self._left.wait(_BEAT_SECONDS):
            self._allot_threads()
            if not self._still_held():
                self._lost = True
                if not self._left.wait(_PATIENCE_SECONDS):
                    log.warning("The job did not stop, so its process ends", job_id=self._job.id)
                    os._exit(1)

    def _still_held(self) -> bool:
        leases, limit = self._resources.leases, self._resources.settings.max_run_seconds
        if self._resources.must_leave():
            with suppress(PassingError):
                leases.release(self._job, "Its worker was stopped.")
            return False
        try:
            if time.monotonic() - self._started <= limit:
                return leases.beat(self._job, self._progress, _COMPILING if is_compiling() else None)
            error = DeadlineError(
                f"The job ran for longer than the limit of {limit:g} s (PELLUCID_MAX_RUN_SECONDS). "
                "Use a faster method or a smaller input."
            )
            leases.fail(self._job, Problem.of(error))
        except PassingError:
            return True  # Work on while Redis is away: the fence keeps a stale result out.
        return False
