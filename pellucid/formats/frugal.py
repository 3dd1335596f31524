"""Checking a header with little memory. Many libraries take a whole file before they tell its size."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import cast

from pellucid.errors import TooLargeError
from pellucid.formats.contents import File, file_size

_most_bytes: ContextVar[int | None] = ContextVar("most_bytes", default=None)


class BulkyHeaderError(TooLargeError):
    """The file may be sound, but more of it would have to be in memory than is allowed."""


@contextmanager
def reading_at_most(count: int) -> Iterator[None]:
    """Within this, no file that is inspected gives more bytes at once, nor does any that is packed in it."""
    token = _most_bytes.set(count)
    try:
        yield
    finally:
        _most_bytes.reset(token)


@contextmanager
def metered(file: File) -> Iterator[File]:
    most = _most_bytes.get()
    if most is None or file_size(file) <= most:
        yield file
        return
    meter = _Meter(file, most)
    try:
        yield cast(File, meter)
    finally:
        if meter.refusal:  # A library may have swallowed it, or taken it for damage.
            raise meter.refusal


class _Meter(io.BufferedIOBase):
    def __init__(self, file: File, most: int) -> None:
        self._file, self._most, self._size = file, most, file_size(file)
        self.refusal: BulkyHeaderError | None = None
        file.seek(0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def read(self, size: int | None = -1) -> bytes:
        left = max(self._size - self._file.tell(), 0)
        size = left if size is None or size < 0 else min(size, left)
        if size > self._most:
            self.refusal = BulkyHeaderError(f"The file's header takes over {self._most:,} bytes to check.")
            raise self.refusal
        return self._file.read(size)

    read1 = read
