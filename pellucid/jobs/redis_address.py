"""What an address of Redis says."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.connection import parse_url

from pellucid.jobs.sentinels import Sentinels

REDIS_SCHEMES = ("redis://", "rediss://", "unix://", "redis+sentinel://", "rediss+sentinel://")
_SENTINEL_PORT = 26379


@dataclass(frozen=True)
class RedisAddress:
    #: The arguments of redis-py's connection pool.
    options: dict[str, Any]
    #: How many replicas must have a change before it counts.
    replicas: int
    sentinels: Sentinels | None

    @classmethod
    def parse(cls, url: str) -> "RedisAddress":
        """Raises ValueError."""
        scheme, _, rest = url.partition("://")
        if not scheme.endswith("+sentinel"):
            options = _options(url)
            return cls(options, _take_replicas(options), None)
        parts = urlsplit(f"//{rest.replace('[', '%5B').replace(']', '%5D')}")
        user, _, hosts = parts.netloc.rpartition("@")
        name, _, database = parts.path.strip("/").partition("/")
        sentinels = [urlsplit(f"//{unquote(host)}") for host in hosts.split(",")]
        if not name or not all(sentinel.hostname for sentinel in sentinels):
            raise ValueError("it must name the Sentinels and their primary")
        options = _options(f"{scheme.removesuffix('+sentinel')}://{user}@primary/{database}?{parts.query}")
        access = {
            **{key: value for key, value in options.items() if key.startswith("ssl_")},
            **{key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")},
            "ssl": scheme.startswith("rediss"),
        }
        places = [(str(sentinel.hostname), sentinel.port or _SENTINEL_PORT) for sentinel in sentinels]
        return cls(options, _take_replicas(options), Sentinels(places, unquote(name), access))


def _options(url: str) -> dict[str, Any]:
    return dict(parse_url(url))  # type: ignore[no-untyped-call]


def _take_replicas(options: dict[str, Any]) -> int:
    if not (text := options.pop("replicas", "0")).isdecimal():
        raise ValueError("`replicas` must be a whole number")
    return int(text)
