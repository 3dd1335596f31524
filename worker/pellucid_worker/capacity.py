"""How much this machine can take on."""

import secrets
import socket
from contextlib import suppress
from pathlib import Path

import psutil

from pellucid.core.runtime.parallel import thread_count
from pellucid.jobs.leases import Worker
from pellucid.jobs.settings import Settings

_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
# Every job computes on all cores, but decodes and encodes on one, so a few at once keep the cores busy.
_FEWEST_SLOTS, _MOST_SLOTS = 3, 16


def describe_worker(settings: Settings) -> Worker:
    """A new name, which begins with the host's, and the capacity."""
    return Worker(
        name=f"{socket.gethostname()}:{secrets.token_hex(4)}",
        slots=settings.concurrency or min(max(thread_count() // 2, _FEWEST_SLOTS), _MOST_SLOTS),
        memory=int(settings.worker_memory or _memory()),
    )


def _memory() -> int:
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limits)
