"""Connections to Redis that follow its primary, and its failures as Pellucid's errors."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.connection import Connection
from redis.exceptions import NoPermissionError
from redis.retry import Retry

from pellucid.jobs.errors import SettingsError, StorageFullError, UnavailableError
from pellucid.jobs.redis_address import RedisAddress
from pellucid.jobs.sentinels import Sentinels

KEY_PREFIX = "pellucid:"
_TIMEOUT_SECONDS = 5
_MOST_CONNECTIONS = 1000
# Redis 6.2 wraps the error of a script's command in one of its own, so these are known by their words.
_DEMOTED = re.compile(r"read.?only (replica|slave)|instance state changed|Link with MASTER is down", re.I)
_FULL = re.compile(r"command not allowed when used memory")
_REFUSING = re.compile(r"\b(MISCONF|BUSY|NOREPLICAS)\b")
_FORBIDDEN = re.compile(r"ACL failure|The user executing the script can't|has no permissions")

_failovers = 0


class Client(redis.Redis):
    #: How many replicas must have a change before it counts.
    replicas = 0
    sentinels: Sentinels | None = None


class _DemotedError(redis.ConnectionError):
    """The server is no longer the primary."""


def connect(url: str, *, text: bool = True) -> Client:
    """A client that retries once, which replaces a connection that a restart has broken, and then fails."""
    address = parse_address(url)
    options: dict[str, Any] = pool_options(address) | {
        "decode_responses": text,
        "retry": Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError,)),
    }
    try:
        pool = redis.ConnectionPool(**options)
        pool.connection_class(**pool.connection_kwargs)  # An unknown option is found now, not at first use.
    except (ValueError, TypeError, redis.RedisError) as error:
        raise SettingsError(f"The address of Redis cannot be used: {error}.") from None
    client = Client(connection_pool=pool)
    client.auto_close_connection_pool = True
    client.replicas, client.sentinels = address.replicas, address.sentinels
    return client


def pool_options(address: RedisAddress) -> dict[str, Any]:
    """For the ledger and for Celery alike, so that an address means the same to both."""
    return {
        "protocol": 2,
        "max_connections": _MOST_CONNECTIONS,
        "socket_timeout": _TIMEOUT_SECONDS,
        "socket_connect_timeout": _TIMEOUT_SECONDS,
        **address.options,
        "connection_class": _following(address),
    }


def leave_primary() -> None:
    """Renew every connection of this process: one that only reads would never learn of a failover."""
    global _failovers
    _failovers += 1


def parse_address(url: str) -> RedisAddress:
    try:
        return RedisAddress.parse(url)
    except ValueError as error:
        raise SettingsError(f"The address of Redis cannot be used: {error}.") from None


def _following(address: RedisAddress) -> type:
    base: Any = address.options.get("connection_class", Connection)

    class Following(base):  # type: ignore[misc]
        _failovers_seen = 0

        def connect(self) -> None:
            if self._failovers_seen != _failovers:
                self._failovers_seen = _failovers
                if self._sock:
                    self.disconnect()
            super().connect()

        def _connect(self) -> Any:
            if address.sentinels:
                known = address.sentinels.primary
                self.host, self.port = address.sentinels.find_primary()
                if known not in (None, (self.host, self.port)):
                    leave_primary()
                    self._failovers_seen = _failovers
            return super()._connect()

        def read_response(self, *args: Any, **options: Any) -> Any:
            try:
                return super().read_response(*args, **options)
            except redis.ResponseError as error:
                if not _DEMOTED.search(str(error)):
                    raise
                leave_primary()
                self.disconnect()
                raise _DemotedError(str(error)) from error

    return Following


@contextmanager
def reaching_redis() -> Iterator[None]:
    """State the failures of Redis in the enclosed code as errors that a caller can act on."""
    try:
        yield
    except redis.AuthenticationError as error:
        raise UnavailableError("Redis refused the password. The operator must correct it.") from error
    except (redis.ConnectionError, redis.TimeoutError, redis.ResponseError) as error:
        if isinstance(error, _DemotedError) or _REFUSING.search(str(error)):
            raise UnavailableError("Redis takes no writes at present. Try again shortly.") from error
        if not isinstance(error, redis.ResponseError):
            raise UnavailableError("Redis cannot be reached. Try again shortly.", retry_after=2) from error
        if _FULL.search(str(error)):
            raise StorageFullError(
                "Redis is out of memory. Delete finished jobs, or try again later."
            ) from None
        if isinstance(error, NoPermissionError) or _FORBIDDEN.search(str(error)):
            raise UnavailableError("Redis's user lacks a right. /readyz tells the operator which.") from error
        raise
