"""Sending a request until it is answered, and turning refusals back into the library's errors."""

import random
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import count

import httpx
from pydantic import ValidationError

from pellucid.client.effects import Flow, Send, Sleep
from pellucid.errors import PellucidError, TooLargeError
from pellucid.jobs.errors import (
    PassingError,
    Problem,
    RateLimitError,
    ServiceError,
    UnavailableError,
    stated_errors,
)

# 502 and 504 come from a proxy while the service restarts.
_PASSING_STATUSES = (429, 502, 503, 504)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 5.0
# An address that has never answered is more likely mistyped than restarting.
_FIRST_CONTACT_SECONDS = 1.0
# What a proxy can say in its own words.
_FOREIGN_ERRORS: dict[int, type[PellucidError]] = {
    **dict.fromkeys(_PASSING_STATUSES, UnavailableError),
    413: TooLargeError,
    429: RateLimitError,
}


class Link:
    """The way to one service. Every request sent over it must be safe to repeat."""

    def __init__(self, shown_url: str, patience: float) -> None:
        self.url = shown_url
        self._patience = patience
        self._has_answered = False

    def ask(self, request: Send | Callable[[], Send]) -> Flow[httpx.Response]:
        """The successful response. A function makes the request anew for each attempt."""
        failing_since = None
        for attempt in count():
            asked_pause, patience = None, self._patience
            try:
                response: httpx.Response = yield request() if callable(request) else request
            except httpx.RequestError as cause:
                error = self._unreachable(cause)
                if isinstance(cause, httpx.ConnectError) and not self._has_answered:
                    patience = min(patience, _FIRST_CONTACT_SECONDS)
            else:
                self._has_answered = True
                if response.is_success:
                    return response
                asked_pause = _retry_after(response)
                error = self._refusal(response, asked_pause)
                if response.status_code not in _PASSING_STATUSES:
                    raise error
            failing_since = failing_since or time.monotonic()
            backoff = min(_FIRST_PAUSE * 2 ** min(attempt, 16), _LONGEST_PAUSE)
            # Spread out, so that many clients do not come back at the same moment.
            pause = max(asked_pause or 0, backoff) * random.uniform(1, 1.1)
            if time.monotonic() + pause - failing_since > patience:
                break
            yield Sleep(pause)
        raise error

    def foreign(self, response: httpx.Response) -> str:
        """Say that this answer is not Pellucid's."""
        onward = (
            f" It points to {response.headers['location'][:200]}." if response.has_redirect_location else ""
        )
        return (
            f"{self.url} answered {response.status_code} {response.reason_phrase}, but not as Pellucid "
            f"does.{onward} Check the address, and any proxy on the way."
        )

    def _unreachable(self, cause: httpx.RequestError) -> PellucidError:
        error = UnavailableError(
            f"Cannot reach {self.url} ({str(cause).rstrip('.') or type(cause).__name__}). "
            "Check the address, or start the service with `pellucid serve`."
        )
        error.__cause__ = cause
        return error

    def _refusal(self, response: httpx.Response, retry_after: float | None) -> PellucidError:
        try:
            error = error_of(Problem.model_validate_json(response.content))
        except ValidationError:
            error = _FOREIGN_ERRORS.get(response.status_code, ServiceError)(self.foreign(response))
        if isinstance(error, PassingError) and retry_after is not None:
            error.retry_after = round(retry_after)
        return error


def error_of(problem: Problem) -> PellucidError:
    """The exception that a problem document stands for."""
    kind = next((kind for kind in stated_errors() if kind.code == problem.code), ServiceError)
    error = kind(problem.detail)
    vars(error)["code"] = problem.code  # A newer service may have codes that have no class here.
    for name, value in (("Job", problem.job_id), ("Request", problem.request_id)):
        if value:
            error.add_note(f"{name}: {value}")
    return error


def _retry_after(response: httpx.Response) -> float | None:
    """The seconds that the header asks for, as a number or as a date."""
    text = response.headers.get("retry-after", "").strip()
    with suppress(ValueError, TypeError, OverflowError):
        if text.isdigit():
            return float(int(text))
        return max((parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds(), 0)
    return None
