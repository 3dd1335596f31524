"""How many threads a running job may use."""

from pellucid.core.runtime.parallel import limit_threads, thread_count
from pellucid.jobs.leases import SHORT_SECONDS, Worker
from pellucid.parts.budget import BASE_THREADS, THREAD_MEMORY


class ThreadAllowance:
    def __init__(self, worker: Worker, *, crowded: bool) -> None:
        self._memory = worker.memory
        # When every slot has work, more threads than this only get in each other's way.
        self._share = -(-thread_count() // worker.slots) if crowded else None

    def apply(self, estimate: int, running_seconds: float) -> None:
        """As many as the memory beside the job's estimate allows. A job that proves long stops sharing."""
        most = BASE_THREADS + max(self._memory - estimate, 0) // THREAD_MEMORY
        limit_threads(min(most, self._share) if self._share and running_seconds < SHORT_SECONDS else most)

    def lift(self) -> None:
        limit_threads(None)
