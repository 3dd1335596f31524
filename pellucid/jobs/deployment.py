"""Whether this Redis and this store belong together. Only then does a missing record mean an orphan."""

import secrets
from typing import Any

from pellucid.jobs.connection import KEY_PREFIX, Client, reaching_redis
from pellucid.jobs.errors import UnavailableError
from pellucid.jobs.logs import log
from pellucid.jobs.stores import Store

_KEY = f"{KEY_PREFIX}deployment"


class ForeignStoreError(UnavailableError):
    """The store holds the jobs of some other Redis."""


def claim_store(client: Client, store: Store, adopt: str | None = None) -> None:
    """Mark the store as this deployment's, or raise. The operator can `adopt` it by this Redis's id."""
    own, since = _identity(client)
    mark = store.read_mark()
    if mark == own:
        return
    if adopt != own and (mark or not _knows_its_jobs(client, store, since)):
        finding = (
            f"belongs to the deployment {mark[:40]}" if mark else "holds jobs that this Redis does not know"
        )
        raise ForeignStoreError(
            f"The store {finding}, so files without a record are not erased. Check the host and database in "
            "PELLUCID_REDIS_URL, and PELLUCID_STORE. If both are right, and those files may go, start an API "
            f"once with PELLUCID_ADOPT_STORE={own}."
        )
    store.write_mark(own)
    log.info("The store now bears this deployment's id", deployment=own)


def _identity(client: Any) -> tuple[str, float]:
    """The id, and the Unix time at which it was made."""
    with reaching_redis():
        if not client.exists(_KEY):
            seconds, micros = client.time()
            client.set(_KEY, f"{secrets.token_hex(8)} {seconds + micros / 1e6}", nx=True)
        own, since = client.get(_KEY).split()
    return own, float(since)


def _knows_its_jobs(client: Any, store: Store, since: float) -> bool:
    """For a store without a mark. Later jobs prove nothing: an API on the wrong Redis accepts jobs too."""
    known = unknown = 0
    for job_id, modified in store.jobs():
        with reaching_redis():
            created = client.hget(f"{KEY_PREFIX}job:{job_id}", "created")
        known += created is not None and int(created) <= 1000 * since
        unknown += created is None and modified <= since
    return not unknown or known > unknown
