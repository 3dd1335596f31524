"""Every error as a problem document."""

from collections.abc import Iterable

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from structlog.contextvars import bind_contextvars, get_contextvars

from pellucid.errors import InvalidParameterError, PellucidError
from pellucid.jobs.errors import (
    BadRequestError,
    MethodNotAllowedError,
    NotFoundError,
    PassingError,
    Problem,
    StalledError,
    UnauthorizedError,
)
from pellucid_app.api.prefix import route_path

PROBLEM_JSON = "application/problem+json"


def problem_response(problem: Problem, headers: dict[str, str] | None = None) -> Response:
    bind_contextvars(code=problem.code)
    body = problem.model_copy(update={"request_id": get_contextvars().get("request_id")})
    return Response(body.model_dump_json(exclude_none=True), problem.status, headers, PROBLEM_JSON)


def error_response(error: PellucidError, headers: dict[str, str] | None = None) -> Response:
    headers = dict(headers or {})
    if isinstance(error, PassingError):
        headers["Retry-After"] = str(error.retry_after)
        bind_contextvars(cause=str(error.__cause__ or error))
    if isinstance(error, StalledError):
        headers["Connection"] = "close"
    if isinstance(error, UnauthorizedError):
        headers["WWW-Authenticate"] = "Bearer"
    return problem_response(Problem.of(error), headers)


def handle_errors(app: FastAPI, routers: Iterable[APIRouter]) -> None:
    """Answer Pellucid's errors and the framework's alike."""
    routes = [route for router in routers for route in router.routes if isinstance(route, APIRoute)]

    @app.exception_handler(PellucidError)
    async def stated(_request: Request, error: PellucidError) -> Response:
        return error_response(error)

    @app.exception_handler(RequestValidationError)
    async def invalid(_request: Request, error: RequestValidationError) -> Response:
        faults = "; ".join(f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
        return error_response(InvalidParameterError(f"Invalid request: {faults}."))

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        if error.status_code == NotFoundError.status:
            return error_response(NotFoundError("There is no such route. /docs lists them all."))
        if error.status_code != MethodNotAllowedError.status:
            return error_response(BadRequestError(error.detail))
        matching = [route for route in routes if route.path_regex.match(route_path(request.scope))]
        allowed = ", ".join(sorted({name for route in matching for name in route.methods or ()})) or "GET"
        return error_response(MethodNotAllowedError(f"This route takes {allowed}."), {"Allow": allowed})
