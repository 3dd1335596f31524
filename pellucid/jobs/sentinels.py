"""Asking Sentinels which Redis is the primary."""

import time
from typing import Any

import redis
from redis.sentinel import Sentinel

_TIMEOUT_SECONDS = 1
# One that does not answer is left alone for this long, so that it does not slow every write.
_SHUNNED_SECONDS = 10

Place = tuple[str, int]


class Sentinels:
    def __init__(self, places: list[Place], name: str, options: dict[str, Any]) -> None:
        patience = {"socket_timeout": _TIMEOUT_SECONDS, "socket_connect_timeout": _TIMEOUT_SECONDS}
        self._group: Any = Sentinel(
            places, sentinel_kwargs={"protocol": 2, "retry": None, **patience, **options}
        )
        self._name = name
        self._shunned: dict[int, float] = {}
        #: The last one found.
        self.primary: Place | None = None

    def find_primary(self) -> Place:
        found: Place = self._group.discover_master(self._name)
        self.primary = found
        return found

    def agree_on(self, primary: Place | None) -> bool:
        """Whether none of them is replacing it. Until that is done, it takes writes which will be dropped."""
        for sentinel in list(self._group.sentinels):
            if self._shunned.get(id(sentinel), 0) > time.monotonic():
                continue
            try:
                state = sentinel.sentinel_masters().get(self._name)
            except redis.RedisError:
                self._shunned[id(sentinel)] = time.monotonic() + _SHUNNED_SECONDS
                continue
            if state and (
                "failover_in_progress" in state["flags"] or (state["ip"], state["port"]) != primary
            ):
                return False
        return True
