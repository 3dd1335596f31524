"""Connections to Redis, and its failures as Pellucid's errors."""

from collections.abc import Iterator
from contextlib import contextmanager

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from pellucid.jobs.errors import SettingsError, StorageFullError, UnavailableError
from pellucid.jobs.logs import log

KEY_PREFIX = "pellucid:"
_TIMEOUT_SECONDS = 5
_MOST_CONNECTIONS = 1000
_DURABLE = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}


def connect(url: str, *, text: bool = True) -> redis.Redis:
    """A client that retries once, which replaces a connection that a restart has broken, and then fails."""
    try:
        return redis.Redis.from_url(
            url,
            decode_responses=text,
            protocol=2,
            max_connections=_MOST_CONNECTIONS,
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError,)),
        )
    except (ValueError, TypeError) as error:
        raise SettingsError(f"The address of Redis cannot be used: {error}.") from None


@contextmanager
def reaching_redis() -> Iterator[None]:
    """State the failures of Redis in the enclosed code as errors that a caller can act on."""
    try:
        yield
    except redis.OutOfMemoryError:
        raise StorageFullError("Redis is out of memory. Delete finished jobs, or try again later.") from None
    except redis.AuthenticationError as error:
        raise UnavailableError("Redis refused the password. The operator must correct it.") from error
    except (redis.ConnectionError, redis.TimeoutError) as error:
        raise UnavailableError("Redis cannot be reached. Try again shortly.", retry_after=2) from error
    except redis.ResponseError as error:
        if isinstance(error, redis.ReadOnlyError) or str(error).startswith(("MISCONF", "BUSY", "NOREPLICAS")):
            raise UnavailableError("Redis takes no writes at present. Try again shortly.") from error
        raise


def warn_unless_durable(client: redis.Redis) -> None:
    """Say which of this server's settings could lose jobs."""
    try:
        found = {name: client.config_get(name).get(name) for name in _DURABLE}
    except redis.RedisError as error:
        log.warning("Could not check that Redis is durable", needed=_DURABLE, cause=str(error))
        return
    for name, needed in _DURABLE.items():
        if found[name] != needed:
            log.warning(f"Redis can lose jobs: set {name} to {needed}", found=found[name])
