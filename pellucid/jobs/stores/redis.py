"""Blobs in Redis, in chunks, because one value holds 512 MB at most and blocks the server while it moves."""

import secrets
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import IO, Any

import redis

from pellucid.jobs.connection import KEY_PREFIX, reaching_redis
from pellucid.jobs.stores.base import CHUNK_BYTES, Store, lost_file

_PREFIX = f"{KEY_PREFIX}blobs:"
_MARK = f"{KEY_PREFIX}store-deployment"
_MODIFIED = ":modified"


class RedisStore(Store):
    """A hash for each job. Its field NAME holds "TOKEN SIZE", and TOKEN:0, TOKEN:1... hold the bytes."""

    def __init__(self, client: redis.Redis) -> None:
        self._client: Any = client

    def put(self, job_id: str, name: str, file: IO[bytes]) -> int:
        key, token, size = _PREFIX + job_id, secrets.token_hex(8), 0
        file.seek(0)
        try:
            with reaching_redis():
                while chunk := file.read(CHUNK_BYTES):
                    fields = {f"{token}:{size // CHUNK_BYTES}": chunk, _MODIFIED: time.time()}
                    size += len(chunk)
                    self._client.hset(key, mapping=fields)
        except BaseException:
            with suppress(redis.RedisError):
                self._drop(key, token, size)
            raise
        with reaching_redis():
            replaced = self._find(key, name)
            self._client.hset(key, mapping={name: f"{token} {size}", _MODIFIED: time.time()})
            if replaced:
                self._drop(key, *replaced)
        return size

    def read(self, job_id: str, name: str, start: int = 0, stop: int | None = None) -> Generator[bytes]:
        key = _PREFIX + job_id
        with reaching_redis():
            if not (found := self._find(key, name)):
                raise lost_file(name)
            token, size = found
            end = size if stop is None else min(stop, size)
            for offset in range(start - start % CHUNK_BYTES, end, CHUNK_BYTES):
                if (chunk := self._client.hget(key, f"{token}:{offset // CHUNK_BYTES}")) is None:
                    raise lost_file(name)
                yield chunk[max(start - offset, 0) : end - offset]

    def size(self, job_id: str, name: str) -> int:
        with reaching_redis():
            if not (found := self._find(_PREFIX + job_id, name)):
                raise lost_file(name)
        return found[1]

    def remove(self, job_id: str, name: str) -> None:
        with reaching_redis():
            if found := self._find(_PREFIX + job_id, name):
                self._drop(_PREFIX + job_id, *found, name)

    def erase(self, job_id: str) -> None:
        with reaching_redis():
            self._client.unlink(_PREFIX + job_id)

    def jobs(self) -> Iterator[tuple[str, float]]:
        with reaching_redis():
            for key in self._client.scan_iter(f"{_PREFIX}*", count=1000):
                yield key.decode().removeprefix(_PREFIX), float(self._client.hget(key, _MODIFIED) or 0)

    def read_mark(self) -> str | None:
        with reaching_redis():
            mark = self._client.get(_MARK)
        return str(mark.decode()) if mark else None

    def write_mark(self, deployment: str) -> None:
        with reaching_redis():
            self._client.set(_MARK, deployment)

    def _find(self, key: str, name: str) -> tuple[str, int] | None:
        if (entry := self._client.hget(key, name)) is None:
            return None
        token, size = entry.decode().split()
        return token, int(size)

    def _drop(self, key: str, token: str, size: int, *names: str) -> None:
        self._client.hdel(key, *names, *(f"{token}:{index}" for index in range(size // CHUNK_BYTES + 1)))
