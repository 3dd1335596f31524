"""The Celery worker: its configuration, its one task, and its start and end."""

import gc
import logging
import os
import signal
import sys
import warnings
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import cache, partial
from typing import Any

from celery import current_app, shared_task, signals
from celery.exceptions import SecurityWarning

from pellucid.core.runtime.jit import load_kernels
from pellucid.jobs.broker import TASK_NAME, create_celery, wake_worker
from pellucid.jobs.connection import connect
from pellucid.jobs.errors import PassingError
from pellucid.jobs.leases import Worker
from pellucid.jobs.logs import configure_logs, log
from pellucid.jobs.requirements import check_at_start
from pellucid.jobs.settings import Settings, load_settings
from pellucid.jobs.upkeep import Upkeep
from pellucid.precompile import precompiling
from pellucid_worker.allocator import keep_freed_memory
from pellucid_worker.attempt import run_next_job
from pellucid_worker.capacity import describe_worker
from pellucid_worker.consumer import PromptConsumer, watch_step
from pellucid_worker.resources import Resources
from pellucid_worker.warmup import warm_up

# A forked child has the kernels already, so a dead one is replaced at once and they share the memory.
# That is safe because no kernel uses numba's threads. The system libraries of macOS do not survive a fork.
_FORKS = sys.platform == "linux"
# Computation gives way to the API and Redis on the same machine, which keeps their answers prompt.
_NICENESS = 5
# A child's own heartbeat has this long to end a job that is over its time.
_BACKSTOP_SECONDS = 30

_CONFIGURATION = {
    # A message is acknowledged at once, and none is held in reserve: leases make jobs survive, not messages.
    "task_acks_late": False,
    "worker_disable_prefetch": True,
    "worker_prefetch_multiplier": 1,
    "worker_enable_remote_control": False,
    # Concerns only tasks that are acknowledged late, but Celery warns unless it is set.
    "worker_cancel_long_running_tasks_on_connection_loss": True,
    "worker_enable_prefetch_count_reduction": False,
    "broker_connection_retry_on_startup": True,
    "broker_connection_max_retries": None,
    "broker_channel_error_retry": True,
    "worker_pool_start_method": "fork" if _FORKS else "spawn",
    # A spawned child may have to compile every kernel.
    "worker_proc_alive_timeout": 600,
    "worker_lost_wait": 0.5,
}


def run_worker(settings: Settings) -> int:
    """Work until a signal says to stop, and return the exit status."""
    configure_logs(settings, "worker")
    worker = describe_worker(settings)
    celery = create_celery(settings.require_redis())
    resources = Resources.open(settings, worker, celery)
    client = connect(settings.require_redis())
    check_at_start(client)
    leaving = ExitStack()
    if not load_kernels():
        log.info("Compiling for this machine, once: about 20 s for the default method, and the others later")
        leaving.enter_context(precompiling(everything=True))
        with suppress(PassingError):
            resources.leases.announce_compiling()
    warm_up()
    celery.conf.update(_CONFIGURATION, pellucid_worker=asdict(worker), imports=[__name__])
    wake, most_idle = partial(wake_worker, celery), settings.max_run_seconds + _BACKSTOP_SECONDS
    celery.steps["consumer"].add(watch_step(resources.leases, Upkeep(client), wake, most_idle))
    celery.set_current()
    signals.worker_shutting_down.connect(lambda **_: _give_notice(resources), weak=False)
    warnings.filterwarnings("ignore", category=SecurityWarning)  # Its remedy for root is a flag of Celery's.
    gc.freeze()  # Or the collector would touch, and so copy, every page in every child.
    running = celery.Worker(
        hostname=f"pellucid@{worker.name}",
        concurrency=worker.slots,
        consumer_cls=PromptConsumer,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    try:
        with leaving:
            running.start()
    finally:
        resources.drain_notice.unlink(missing_ok=True)
    return int(running.exitcode or 0)


def _give_notice(resources: Resources) -> None:
    with suppress(OSError):
        resources.drain_notice.touch(exist_ok=False)


def _keep_own_logging(**_: Any) -> None:
    """Celery leaves logging alone when anything listens for this signal."""
    # A dead child is logged with its job. Celery would add a traceback that shows only its own code.
    logging.getLogger("celery.worker.request").addFilter(
        lambda record: "WorkerLostError" not in record.getMessage()
    )


def _start_child(**_: Any) -> None:
    os.nice(_NICENESS)
    keep_freed_memory()
    if not _FORKS:
        configure_logs(load_settings(), "worker")
        load_kernels()
        warm_up()
    _child_resources()


@cache
def _child_resources() -> Resources:
    settings = load_settings()
    worker = Worker(**current_app.conf.pellucid_worker)
    return Resources.open(settings, worker, create_celery(settings.require_redis()))


def _run_task(task: Any) -> None:
    """Run jobs while there are any, which spares a busy service a message for each."""
    # systemd sends SIGTERM to every process. The main one gets it too, and says when to stop.
    usual = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        while run_next_job(_child_resources(), task.request.id):
            pass
    finally:
        signal.signal(signal.SIGTERM, usual)


shared_task(name=TASK_NAME, bind=True)(_run_task)
signals.setup_logging.connect(_keep_own_logging)
signals.worker_process_init.connect(_start_child)
