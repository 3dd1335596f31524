"""The API's background work. Each task has its own thread, so that a slow one holds up no other."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from pellucid.jobs.errors import PassingError
from pellucid.jobs.logs import log
from pellucid_app.api.backend import Backend
from pellucid_app.api.jobs.webhooks import Webhooks

_SWEEP_SECONDS = 3600


@contextmanager
def background_tasks(backend: Backend) -> Iterator[None]:
    """Run the tasks until the exit."""
    upkeep, store = backend.upkeep, backend.store
    tasks: dict[str, tuple[Callable[[], object], float]] = {
        "reap": (partial(upkeep.reap, backend.wake), 1),
        "erase": (partial(upkeep.empty_trash, store), 1),
        "sweep": (partial(upkeep.sweep_orphans, store), _SWEEP_SECONDS),
        "compact": (upkeep.compact_log, 1),
    }
    if backend.settings.callback_prefixes:
        tasks["webhooks"] = (Webhooks(backend.settings, upkeep).send_due, 0.1)
    stop = threading.Event()
    for name, (task, period) in tasks.items():
        arguments = (name, task, period, stop)
        threading.Thread(target=_repeat, args=arguments, name=f"pellucid-{name}", daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _repeat(name: str, task: Callable[[], object], period: float, stop: threading.Event) -> None:
    failing = False
    while not stop.is_set():
        try:
            task()
            failing = False
        except Exception as error:
            if not failing:  # Once for each outage is enough.
                unforeseen = not isinstance(error, PassingError)
                log.warning(
                    "A background task failed, and will be retried",
                    task=name,
                    cause=str(error),
                    exc_info=unforeseen,
                )
            failing = True
        stop.wait(min(period, 10) if failing else period)
