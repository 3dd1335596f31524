"""All cores, through a thread pool over kernels that release the GIL.

numba's own parallel layers are avoided: they do not survive `fork` or concurrent callers.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

from pellucid.core.runtime import cgroups, progress
from pellucid.errors import InvalidParameterError

T = TypeVar("T")
R = TypeVar("R")

_POOL_THREAD = "pellucid-compute"
_most_threads: int | None = None
_core_limit = cache(cgroups.core_limit)


def limit_threads(most: int | None) -> None:
    """For this whole process, until the next call."""
    global _most_threads
    _most_threads = most


def thread_count() -> int:
    """The setting PELLUCID_THREADS, or else the number of cores that this process may use."""
    if setting := os.environ.get("PELLUCID_THREADS", "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise InvalidParameterError(f"PELLUCID_THREADS is {setting!r}, but must be 1 or more.")
        return min(int(setting), _most_threads or int(setting))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _core_limit() or cores, _most_threads or cores)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process too, because a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_POOL_THREAD)


def parallel_map(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Do `work` on every item, on all cores, with progress and a chance to cancel after each.

    Items must not depend on the thread count or on each other, so that the result does not either.
    """
    threads = thread_count()
    results: list[R] = []
    if threads == 1 or len(items) == 1 or threading.current_thread().name.startswith(_POOL_THREAD):
        progress.steps(items, lambda item: results.append(work(item)))
        return results
    futures = [_pool(threads, os.getpid()).submit(work, item) for item in items]
    try:
        for future in futures:
            results.append(future.result())
            progress.advance(len(results) / len(items))
    except BaseException:
        wait([future for future in futures if not future.cancel()])
        raise
    return results
