"""The main process's connection to Redis, and what it does every second while it has one."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import psutil
from celery import bootsteps
from celery.worker import state
from celery.worker.consumer import Consumer

from pellucid.jobs.errors import PassingError
from pellucid.jobs.leases import Leases
from pellucid.jobs.logs import log
from pellucid.jobs.upkeep import Upkeep

_WATCH_SECONDS = 1.0
_RECONNECT_SECONDS = 0.5


class PromptConsumer(Consumer):  # type: ignore[misc]
    """Reconnects as soon as Redis is back. Celery's own pauses grow to 30 s, and no setting shortens them."""

    def ensure_connected(self, conn: Any) -> Any:
        failed = False
        while True:
            state.maybe_shutdown()
            try:
                conn.connect()
            except Exception as error:
                if not failed:
                    log.warning("Redis cannot be reached; trying until it can", cause=str(error))
                failed = True
                time.sleep(_RECONNECT_SECONDS)
            else:
                self.first_connection_attempt = False
                return conn


def watch_step(leases: Leases, upkeep: Upkeep, wake: Callable[[], object], most_idle: float) -> type:
    """Celery starts this step whenever it has connected, and stops it when it loses Redis or shuts down."""

    def look(pool: Any) -> None:
        pool.maintain_pool()  # Frees a dead child's slot, which Celery itself does only every 5 s.
        with suppress(PassingError):
            _answer_for_children(leases, most_idle)
            upkeep.reap(wake)

    class Watch(bootsteps.StartStopStep):  # type: ignore[misc]
        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, consumer: Any) -> None:
            self.timer = consumer.timer.call_repeatedly(_WATCH_SECONDS, look, (consumer.pool,))
            look(consumer.pool)
            log.info("Worker ready", **asdict(leases.worker))

        def stop(self, consumer: Any) -> None:
            if self.timer is not None:
                self.timer.cancel()
                self.timer = None
                with suppress(PassingError):
                    leases.check_out()

        shutdown = stop

    return Watch


def _answer_for_children(leases: Leases, most_idle: float) -> None:
    """A dead child's job need not wait for its lease to run out.

    A live child's lease is renewed from here too, because native code that keeps the GIL starves the child's
    own heartbeat. One whose work has stood still for `most_idle` seconds is beyond that, and is killed.
    """
    tasks = {request.id for request in state.active_requests}
    for hold in leases.check_in():
        if not _is_alive(hold.process):
            leases.forfeit(hold)
        elif hold.task in tasks and hold.idle > most_idle:
            with suppress(psutil.NoSuchProcess):
                psutil.Process(hold.process).kill()
        elif hold.task in tasks:
            leases.renew(hold)


def _is_alive(process: int) -> bool:
    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
