"""What each of a worker's processes works with."""

import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from celery import Celery

from pellucid.jobs.broker import wake_worker
from pellucid.jobs.connection import connect
from pellucid.jobs.leases import Leases, Worker
from pellucid.jobs.settings import Settings
from pellucid.jobs.stores import Store, open_store


@dataclass(frozen=True)
class Resources:
    """Settings and connections. None is opened before its first use."""

    settings: Settings
    leases: Leases
    store: Store

    @classmethod
    def open(cls, settings: Settings, worker: Worker, celery: Celery) -> "Resources":
        client = connect(settings.require_redis())
        leases = Leases(client, worker, settings.lease_seconds, partial(wake_worker, celery))
        return cls(settings, leases, open_store(settings))

    @property
    def drain_notice(self) -> Path:
        """The file by which the main process tells its children that the worker is stopping."""
        return Path(tempfile.gettempdir(), f"pellucid-{self.leases.worker.name}.draining")

    def must_leave(self) -> bool:
        """Whether the worker is stopping, and the time for finishing jobs is over."""
        try:
            return time.time() - self.drain_notice.stat().st_mtime >= self.settings.drain_seconds
        except OSError:
            return False
