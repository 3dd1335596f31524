"""What Linux's control groups allow this process: the least of its own group's limits and those above it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ROOT = Path("/")


def memory_limit(root: Path = _ROOT) -> int | None:
    """In bytes."""
    names = ("memory.max", "memory.limit_in_bytes")
    return min(
        (limit for group in _groups(root, "memory") for limit in _numbers(group, *names)), default=None
    )


def core_limit(root: Path = _ROOT) -> int | None:
    """The quota of processor time, in cores, rounded up."""
    quotas = (
        _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for group in _groups(root, "cpu")
    )
    return min((math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2), default=None)


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """A container may see only the end of its path, as the top, so some of these need not exist."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own, top = Path(path.lstrip("/")), root / "sys/fs/cgroup" / (controllers and controller)
                yield from (top / group for group in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """No limit is written as "max" or as -1."""
    words = []
    for name in names:
        with suppress(OSError):
            words += (group / name).read_text().split()
    return [int(word) for word in words if word.isdecimal()]
