"""How much this machine can take on."""

import secrets
import socket

import psutil

from pellucid.core.runtime.cgroups import memory_limit
from pellucid.core.runtime.parallel import thread_count
from pellucid.jobs.leases import Worker
from pellucid.jobs.settings import Settings
from pellucid.parts.budget import BASE_THREADS, THREAD_MEMORY

# Every job computes on all cores, but decodes and encodes on one, so a few at once keep the cores busy.
_FEWEST_SLOTS, _MOST_SLOTS = 3, 16


def describe_worker(settings: Settings) -> Worker:
    """A new name, which begins with the host's, and the capacity."""
    return Worker(
        name=f"{socket.gethostname()}:{secrets.token_hex(4)}",
        slots=settings.concurrency or min(max(thread_count() // 2, _FEWEST_SLOTS), _MOST_SLOTS),
        memory=int(settings.worker_memory or _memory()),
        thread_memory=max(thread_count() - BASE_THREADS, 0) * THREAD_MEMORY,
    )


def _memory() -> int:
    total = psutil.virtual_memory().total
    return min(total, memory_limit() or total)
