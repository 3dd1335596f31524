"""For load balancers, orchestrators and Prometheus."""

import asyncio
import math
import time
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import BaseModel, Field

from pellucid.jobs.errors import PassingError, UnavailableError
from pellucid.jobs.requirements import find_fault
from pellucid_app.api.access import Owner
from pellucid_app.api.backend import Backend, Service
from pellucid_app.api.openapi import errors

router = APIRouter(tags=["operations"])

_REUSE_SECONDS = 1.0


class Health(BaseModel):
    status: Literal["alive"]


class Readiness(BaseModel):
    status: Literal["ready"]
    workers: int = Field(description="How many have their kernels loaded and are taking jobs.")
    warnings: list[str] = Field(
        [], description="What the operator should mend. Left out if there is nothing."
    )


class Checks:
    """They write to the store, and anyone may ask for them, so their answer is reused for a moment."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._lock = asyncio.Lock()
        self._checked = -math.inf
        self._fault: str | None = None

    async def fault(self) -> str | None:
        async with self._lock:
            if time.monotonic() - self._checked > _REUSE_SECONDS:
                try:
                    await self._backend.on_store(self._backend.store.check)
                    self._fault = await self._backend.on_redis(find_fault, self._backend.redis)
                except PassingError as error:
                    self._fault = str(error)
                self._checked = time.monotonic()
            return self._fault


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", operation_id="getHealth")
async def health() -> Health:
    """Whether this process answers."""
    return Health(status="alive")


@router.head("/readyz", include_in_schema=False)
@router.get(
    "/readyz", operation_id="getReadiness", responses=errors(503), response_model_exclude_defaults=True
)
async def readiness(request: Request, backend: Service) -> Readiness:
    """Whether a job could run now: Redis takes writes, the store takes a file, and a worker is ready."""
    if fault := await request.app.state.checks.fault():
        raise UnavailableError(fault, retry_after=1)
    if not (workers := len((await backend.on_redis(backend.ledger.totals))["workers"])):
        message = "No worker is ready: none is running, or it is still loading its kernels."
        raise UnavailableError(message, retry_after=1)
    return Readiness(status="ready", workers=workers, warnings=[*filter(None, [backend.upkeep.mismatch])])


@router.get(
    "/metrics", operation_id="getMetrics", response_class=PlainTextResponse, responses=errors(401, 403)
)
async def metrics(request: Request, backend: Service, _owner: Owner) -> Response:
    """Prometheus metrics."""
    text = await backend.on_redis(generate_latest, request.app.state.metrics)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
