"""What every request gets: an id, a line in the log, a count, and an answer even if a route breaks."""

import math
import re
import secrets
import time

from prometheus_client import Counter
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from structlog.contextvars import bind_contextvars, clear_contextvars

from pellucid.jobs.errors import InternalError, UnavailableError
from pellucid.jobs.logs import log
from pellucid_app.api.prefix import route_path
from pellucid_app.api.problems import error_response

_USABLE_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_PROBES = ("/healthz", "/readyz", "/metrics")


class RequestContext:
    """ASGI middleware. It sits inside the one for CORS, so that browsers can read its errors too."""

    def __init__(self, app: ASGIApp, requests: Counter, most_open: int | None) -> None:
        self._app = app
        self._requests = requests
        self._most_open, self._open = most_open or math.inf, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if _USABLE_ID.fullmatch(given) else secrets.token_hex(8)
        clear_contextvars()
        bind_contextvars(request_id=request_id)
        started, status = time.perf_counter(), 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers["X-Request-ID"] = request_id
                headers["X-Content-Type-Options"] = "nosniff"
            await send(message)

        self._open += 1
        try:
            is_refused = self._open > self._most_open and route_path(scope) not in _PROBES
            await (_too_many() if is_refused else self._app)(scope, receive, send_marked)
        except Exception:
            log.exception("The request failed")
            if not status:  # Or else the server drops the connection, which tells of the missing rest.
                error = InternalError("A fault in Pellucid. Please report it, with the log of this request.")
                await error_response(error)(scope, receive, send_marked)
        finally:
            self._open -= 1
            self._record(scope, status, time.perf_counter() - started)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        operation = getattr(scope.get("route"), "operation_id", None) or "other"
        self._requests.labels(operation, status).inc()
        write = log.debug if route_path(scope) in _PROBES else log.info
        write("Request", method=scope["method"], path=scope["path"], status=status, seconds=round(seconds, 4))


def _too_many() -> ASGIApp:
    message = "This API has as many open requests as its limit on open files allows. Try again shortly."
    return error_response(UnavailableError(message, retry_after=2), {"Connection": "close"})
