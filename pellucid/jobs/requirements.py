"""What Pellucid needs of a Redis: its version, the user's rights, and settings that lose nothing."""

from contextlib import suppress
from typing import Any

import redis
from redis.exceptions import NoPermissionError

from pellucid.jobs.connection import KEY_PREFIX, Client, reaching_redis
from pellucid.jobs.errors import PassingError, SettingsError
from pellucid.jobs.logs import log
from pellucid.jobs.script import CHANGES

LEAST_VERSION = (6, 2)
_DURABLE = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
# The commands on keys that the scripts, the store and Celery use, by how many arguments follow the key.
_ON_KEYS = (
    "del exists get hgetall hkeys llen smembers unlink zcard",
    "brpop hdel hget hmget lpush rpush sadd set srem zrank zrem zscore",
    "hincrby hset hsetnx zadd zrange zrangebyscore zremrangebyscore zrevrangebyscore",
)
_PROBES = [
    *(
        (name, f"{KEY_PREFIX}probe", *"1" * count)
        for count, names in enumerate(_ON_KEYS)
        for name in names.split()
    ),
    ("evalsha", "0" * 40, "0"),
    ("script", "load", "return"),
    ("publish", CHANGES, ""),
    ("subscribe", CHANGES),
    ("scan", "0"),
    ("time",),
    ("ping",),
]
# These cannot be tried inside a transaction, or only some addresses need them.
_UNPROBED = {"multi", "exec", "watch", "unwatch", "select", "wait", "script|load", "script|exists"}
_COMMANDS = ({probe[0] for probe in _PROBES} - {"script"}) | _UNPROBED
#: The least rights, as ACL SETUSER takes them.
LEAST_RIGHTS = (f"~{KEY_PREFIX}*", f"&{CHANGES}", *sorted(f"+{name}" for name in _COMMANDS))


def check_at_start(client: Client) -> None:
    """Raise if this Redis cannot do. One that is away is checked by /readyz when it is back."""
    with suppress(PassingError):
        if fault := find_fault(client):
            raise SettingsError(fault)
    _warn_unless_durable(client)


def find_fault(client: Client) -> str | None:
    with reaching_redis():
        version = _version(client)
        if version and tuple(map(int, version.split(".")[:2])) < LEAST_VERSION:
            return f"Redis is of version {version}, but 6.2 is the least. Upgrade it."
        if refused := _refused(client):
            return (
                f"Redis's user may not run {', '.join(refused)} on Pellucid's keys and channel. "
                f"Allow it with: ACL SETUSER NAME {' '.join(LEAST_RIGHTS)}"
            )
    return None


def _version(client: Any) -> str | None:
    """A user may be denied INFO, and an old server knows no HELLO."""
    with suppress(redis.ResponseError):
        greeting = client.execute_command("HELLO", 2)
        return str(greeting[greeting.index("version") + 1])
    with suppress(redis.ResponseError):
        return str(client.info("server")["redis_version"])
    return None


def _refused(client: Client) -> list[str]:
    """Redis checks a command's rights as it joins a transaction. This one is never run."""
    probes = [*_PROBES, *[("wait", "0", "0")] * bool(client.replicas)]
    pool: Any = client.connection_pool
    connection = pool.connection_class(**pool.connection_kwargs)
    try:
        connection.send_command("MULTI")
        if _is_refused(connection):
            return ["multi"]
        connection.send_packed_command(connection.pack_commands(probes))
        return [probe[0] for probe in probes if _is_refused(connection)]
    finally:
        connection.disconnect()


def _is_refused(connection: Any) -> bool:
    try:
        connection.read_response()
    except redis.ResponseError as error:
        return isinstance(error, NoPermissionError)
    return False


def _warn_unless_durable(client: Client) -> None:
    try:
        found = {name: client.config_get(name).get(name) for name in _DURABLE}
    except redis.RedisError as error:
        log.warning("Could not check that Redis is durable", needed=_DURABLE, cause=str(error))
        return
    for name, needed in _DURABLE.items():
        if found[name] != needed:
            log.warning(f"Redis can lose jobs: set {name} to {needed}", found=found[name])
