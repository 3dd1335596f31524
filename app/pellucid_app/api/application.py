"""The FastAPI application, put together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from pellucid import __version__
from pellucid_app.api import playground
from pellucid_app.api.backend import Backend
from pellucid_app.api.background import background_tasks
from pellucid_app.api.cors import Cors
from pellucid_app.api.metrics import create_metrics
from pellucid_app.api.middleware import RequestContext
from pellucid_app.api.openapi import DESCRIPTION, build_document
from pellucid_app.api.prefix import UnderPrefix
from pellucid_app.api.problems import handle_errors
from pellucid_app.api.routes import health, jobs, looking, methods, outputs, submit

_ROUTERS = (
    submit.router,
    jobs.router,
    outputs.router,
    looking.router,
    methods.router,
    health.router,
    playground.router,
)


def create_app(backend: Backend, most_open: int | None = None) -> FastAPI:
    """The API, on this backend. It refuses a request, other than a probe, while `most_open` are under way."""
    app = FastAPIOffline(
        title="Pellucid",
        version=__version__,
        description=DESCRIPTION,
        redoc_url=None,
        lifespan=_lifespan,
        # Swagger UI would otherwise send the document's address to an online validator.
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.backend = backend
    app.state.checks = health.Checks(backend)
    app.state.metrics, requests = create_metrics(backend.ledger)
    for router in _ROUTERS:
        app.include_router(router)
    app.openapi = cache(partial(build_document, app, keyed=bool(backend.settings.api_keys)))  # type: ignore[method-assign]
    handle_errors(app, _ROUTERS)
    app.add_middleware(RequestContext, requests=requests, most_open=most_open)
    app.add_middleware(Cors, origins=backend.settings.cors_origins)
    if backend.settings.root_path:
        app.add_middleware(UnderPrefix, prefix=backend.settings.root_path)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    backend: Backend = app.state.backend
    backend.changes.listen(asyncio.get_running_loop())
    with background_tasks(backend):
        yield
    backend.changes.close()
