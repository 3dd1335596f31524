"""Who is asking, and whose jobs they may see."""

import hashlib
import hmac
from typing import Annotated

from fastapi import Depends, Request
from structlog.contextvars import bind_contextvars

from pellucid.jobs.errors import UnauthorizedError
from pellucid.jobs.ledger import no_such_job
from pellucid.jobs.record import JOB_ID, Record
from pellucid_app.api.backend import Service
from pellucid_app.api.keyless import check_caller

_ANONYMOUS = "anonymous"


async def identify(request: Request, backend: Service) -> str:
    """The owner of the caller's jobs: a digest of its key, so that no key is ever stored."""
    settings = backend.settings
    if not settings.api_keys:
        await check_caller(request, settings)
        return _ANONYMOUS
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    given = token if scheme.lower() == "bearer" else request.headers.get("x-api-key", "")
    if not given.strip():
        raise UnauthorizedError("An API key is needed. Send it as the header 'Authorization: Bearer KEY'.")
    # Digests have one length, and every key is compared, so the time taken tells nothing.
    digest = hashlib.sha256(given.strip().encode("latin-1")).hexdigest()
    known = [hashlib.sha256(key.get_secret_value().encode()).hexdigest() for key in settings.api_keys]
    if not sum(hmac.compare_digest(digest, other) for other in known):
        raise UnauthorizedError("The API key is not one that this service knows. Ask its operator for one.")
    return digest


Owner = Annotated[str, Depends(identify)]


async def _job_id(job_id: str, _owner: Owner) -> str:
    if not JOB_ID.fullmatch(job_id):
        raise no_such_job()
    bind_contextvars(job_id=job_id)
    return job_id


JobId = Annotated[str, Depends(_job_id)]


async def _own_job(job_id: JobId, owner: Owner, backend: Service) -> Record:
    return await backend.on_redis(backend.ledger.get, job_id, owner)


OwnJob = Annotated[Record, Depends(_own_job)]
