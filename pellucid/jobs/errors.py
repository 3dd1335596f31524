"""The errors of the service, and how any error is stated over HTTP (RFC 9457)."""

from http import HTTPStatus
from typing import ClassVar

from pydantic import BaseModel, Field

from pellucid.errors import (
    CancelledError,
    InvalidInputError,
    InvalidParameterError,
    PellucidError,
    TemporaryFolderError,
    TooLargeError,
)


class SettingsError(PellucidError):
    """The service cannot start with these settings, or on this machine."""

    code = "invalid_settings"


class ServiceError(PellucidError):
    """An error that only arises in the service."""

    status: ClassVar[int]


class BadRequestError(ServiceError):
    """The request is malformed."""

    code, status = "bad_request", 400


class UnauthorizedError(ServiceError):
    """The API key is missing or wrong."""

    code, status = "unauthorized", 401


class ForbiddenAddressError(ServiceError):
    """The operator has not allowed this address."""

    code, status = "address_not_allowed", 403


class NotFoundError(ServiceError):
    """There is no such job, output or route."""

    code, status = "not_found", 404


class MethodNotAllowedError(ServiceError):
    """The route does not take this HTTP method."""

    code, status = "method_not_allowed", 405


class StalledError(ServiceError):
    """The request's body stopped coming."""

    code, status = "request_timeout", 408


class NoResultError(ServiceError):
    """The job has not succeeded, so it has no outputs."""

    code, status = "no_result", 409


class UnsupportedBodyError(ServiceError):
    """The body is no form, file or JSON."""

    code, status = "unsupported_media_type", 415


class RangeError(ServiceError):
    """The range lies outside the file."""

    code, status = "range_not_satisfiable", 416


class IdempotencyError(ServiceError):
    """The Idempotency-Key belongs to another request."""

    code, status = "idempotency_mismatch", 422


class SourceError(ServiceError):
    """The source could not be fetched."""

    code, status = "source_failed", 422


class DeadlineError(ServiceError):
    """The job did not end in time."""

    code, status = "deadline_exceeded", 422


class WorkerLostError(ServiceError):
    """Every attempt at the job ended with the death of its worker."""

    code, status = "worker_lost", 500


class InternalError(ServiceError):
    """A fault in Pellucid itself."""

    code, status = "internal_error", 500


class LostFileError(ServiceError):
    """A job's file is not in the store."""

    code, status = "file_lost", 410


class PassingError(ServiceError):
    """A refusal that waiting may cure."""

    def __init__(self, message: str, retry_after: int = 5) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class RateLimitError(PassingError):
    """This key has submitted too many jobs."""

    code, status = "rate_limited", 429


class QueueFullError(PassingError):
    """Too many jobs are waiting."""

    code, status = "queue_full", 503


class StorageFullError(PassingError):
    """There is no room for more files."""

    code, status = "storage_full", 503


class UnavailableError(PassingError):
    """Redis or the store cannot be reached."""

    code, status = "unavailable", 503


class Problem(BaseModel):
    """An error, as `application/problem+json`."""

    type: str = "about:blank"
    title: str = Field(description="The name of the HTTP status.")
    status: int
    code: str = Field(description="A stable name for the kind of error.", examples=["invalid_parameter"])
    detail: str = Field(description="The cause and the remedy.")
    job_id: str | None = Field(None, description="The job that failed, where one was accepted.")
    request_id: str | None = Field(None, description="Finds the request in the service's logs.")

    @classmethod
    def of(cls, error: PellucidError) -> "Problem":
        status = status_of(type(error))
        # A lone surrogate, which JSON input may hold, cannot be written as UTF-8.
        detail = str(error).encode(errors="backslashreplace").decode()
        return cls(title=HTTPStatus(status).phrase, status=status, code=error.code, detail=detail)


def status_of(kind: type[PellucidError]) -> int:
    """The HTTP status that goes with an error."""
    if issubclass(kind, ServiceError):
        return kind.status
    if issubclass(kind, TooLargeError):
        return 413
    if issubclass(kind, TemporaryFolderError):
        return StorageFullError.status
    return 409 if issubclass(kind, CancelledError) else 422


def stated_errors() -> list[type[PellucidError]]:
    """Every kind of error that the service can answer with, in the order of their statuses."""
    kinds: list[type[PellucidError]] = [
        InvalidInputError,
        InvalidParameterError,
        TooLargeError,
        CancelledError,
        ServiceError,
    ]
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    by_code = {kind.code: kind for kind in reversed(kinds) if kind.code != PellucidError.code}
    return sorted(by_code.values(), key=lambda kind: (status_of(kind), kind.code))
