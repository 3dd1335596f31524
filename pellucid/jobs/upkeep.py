"""What time does to jobs. Any number of processes may do each of these at once."""

import time
from collections.abc import Callable
from contextlib import suppress

import redis

from pellucid.jobs.connection import KEY_PREFIX, Client, reaching_redis
from pellucid.jobs.deployment import ForeignStoreError, claim_store
from pellucid.jobs.logs import log
from pellucid.jobs.record import Record
from pellucid.jobs.script import Script, milliseconds
from pellucid.jobs.stores import Store

# Blobs without a record are left alone for this long, because an upload is stored before its record.
_ORPHAN_SECONDS = 3600
_COMPACTION_SECONDS = 60
# Rewriting the log of a larger Redis is too costly to do for each deletion; it does so itself as it grows.
_MOST_COMPACTED_BYTES = 256 << 20


class Upkeep:
    """The tasks that keep records and blobs in order."""

    def __init__(self, client: Client, adopt_store: str | None = None) -> None:
        self._adopt_store = adopt_store
        #: Why the last sweep would not erase anything, if it would not.
        self.mismatch: str | None = None
        self._client = client
        self._run = Script(client)

    def reap(self, wake: Callable[[], object]) -> None:
        """Deal with leases, deadlines and retentions that have run out, and `wake` a worker if need be."""
        answer = self._run("reap")
        for job_id in answer["retried"]:
            log.warning("The job's worker died; it is queued again", job_id=job_id)
        for job_id in answer["lost"]:
            log.error("The job's worker died in every attempt", job_id=job_id)
        if answer["wake"]:
            wake()

    def empty_trash(self, store: Store) -> None:
        """Erase the blobs of jobs that were deleted or have expired."""
        for job_id in self._run("trash")["ids"]:
            store.erase(job_id)
            self._run("emptied", id=job_id)

    def sweep_orphans(self, store: Store, older_than: float = _ORPHAN_SECONDS) -> None:
        """Erase blobs that have no record, as a crash between the two leaves them."""
        try:
            claim_store(self._client, store, self._adopt_store)
        except ForeignStoreError as error:
            self.mismatch = str(error)
            raise
        self.mismatch = None
        for job_id, modified in store.jobs():
            with reaching_redis():
                if modified > time.time() - older_than or self._client.exists(f"{KEY_PREFIX}job:{job_id}"):
                    continue
            claim_store(
                self._client, store
            )  # Redis may have been emptied, or replaced, since the sweep began.
            store.erase(job_id)
            log.info("Erased blobs that had no record", job_id=job_id)

    def compact_log(self) -> None:
        """Have Redis rewrite its append-only file, which would still hold what deleted jobs said."""
        if self._run("take_deletions", period=milliseconds(_COMPACTION_SECONDS)):
            # A managed Redis may forbid these commands.
            with suppress(redis.ResponseError), reaching_redis():
                state = self._client.info()
                if state["aof_enabled"] and state["used_memory"] < _MOST_COMPACTED_BYTES:
                    self._client.bgrewriteaof()

    def take_webhooks(self, most: int, lease: float) -> list[Record]:
        """Jobs whose webhook is due. Each falls due again after `lease` seconds, unless it is settled."""
        answer = self._run("take_webhooks", most=most, lease=milliseconds(lease))
        return [Record.load(fields) for fields in answer["jobs"]]

    def settle_webhook(self, job: Record, error: str | None, retry_in: float | None) -> None:
        """Record one attempt at a webhook."""
        self._run(
            "settle_webhook",
            id=job.id,
            status="pending" if retry_in else "failed" if error else "delivered",
            attempts=job.callback_attempts + 1,
            error=error,
            delay=retry_in and milliseconds(retry_in),
        )
