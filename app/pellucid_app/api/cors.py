"""Letting the pages of listed origins call the API."""

from collections.abc import Sequence

from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import Response
from starlette.types import ASGIApp

from pellucid.jobs.errors import BadRequestError, Problem
from pellucid.jobs.logs import log
from pellucid_app.api.problems import PROBLEM_JSON

_REQUEST_HEADERS = (
    "Authorization X-API-Key Idempotency-Key Range If-Range If-None-Match X-Request-ID Last-Event-ID "
    "Cache-Control"
)
_EXPOSED_HEADERS = (
    "Location Content-Location Content-Disposition Content-Range Accept-Ranges ETag Retry-After X-Request-ID "
    "Pellucid-Job-Id Pellucid-Warnings"
)


class Cors(CORSMiddleware):
    def __init__(self, app: ASGIApp, origins: Sequence[str]) -> None:
        methods, exposed = ["GET", "HEAD", "POST", "DELETE"], _EXPOSED_HEADERS.split() if origins else []
        super().__init__(app, origins, methods, _REQUEST_HEADERS.split(), expose_headers=exposed)

    def preflight_response(self, request_headers: Headers) -> Response:
        """A browser hides the answer from the page, so the log has the refusal too."""
        if self.is_allowed_origin(origin := request_headers["origin"]):
            return super().preflight_response(request_headers)
        refusal = (
            f"Pages of {origin[:200]!r} may not call this service. Add the origin to PELLUCID_CORS_ORIGINS."
        )
        log.warning("A preflight was refused", cause=refusal)
        problem = Problem.of(BadRequestError(refusal))
        return Response(
            problem.model_dump_json(exclude_none=True), problem.status, {"Vary": "Origin"}, PROBLEM_JSON
        )
