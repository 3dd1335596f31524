"""Files as other libraries should see them."""

import errno
import io
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from pellucid.errors import TemporaryFolderError, TooLargeError
from pellucid.formats.contents import File, read_exactly

_PIECE_BYTES = 1 << 20


class _Lent(io.RawIOBase):
    def __init__(self, file: File) -> None:
        self._file, self._place = file, 0

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def read(self, count: int | None = -1) -> bytes:
        end = self._file.seek(0, io.SEEK_END) if count is None or not 0 <= count < _PIECE_BYTES else None
        self._file.seek(self._place)
        # A wild count must allocate nothing.
        most = cast(int, count) if end is None else max(end - self._place, 0)
        data = self._file.read(most if count is None or count < 0 else min(count, most))
        self._place += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._place)
        count = int(cast(Any, self._file).readinto(buffer))
        self._place += count
        return count

    def write(self, data: Any) -> int:
        self._file.seek(self._place)
        count = self._file.write(data)
        self._place += count
        return count

    def seek(self, offset: int, whence: int = 0) -> int:
        start = self._file.seek(0, io.SEEK_END) if whence == io.SEEK_END else self._place * whence
        if start + offset < 0:
            raise ValueError("it points before its own start")
        self._place = start + offset
        return self._place


def lent(file: File) -> Any:
    """With a place of its own, and no name or descriptor to find other files by. Closing it does nothing."""
    return _Lent(file)


class _Ranged(io.RawIOBase):
    def __init__(self, read_at: Callable[[int, int], bytes], size: int) -> None:
        self._read_at, self._size, self._place = read_at, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        data = self._read_at(self._place, max(min(len(target), self._size - self._place), 0))
        target[: len(data)] = data
        self._place += len(data)
        return len(data)


def ranged(read_at: Callable[[int, int], bytes], size: int) -> File:
    """A file of this size that needs no closing. `read_at` takes a place and a count."""
    return cast(File, _Ranged(read_at, size))


def copy_range(source: File, start: int, count: int, target: File) -> None:
    source.seek(start)
    for done in range(0, count, _PIECE_BYTES):
        target.write(read_exactly(source, min(_PIECE_BYTES, count - done)))


@contextmanager
def _using_temporary_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # Python's own message lists the folders that it tried, which is not for a server's clients.
        reason = "none can be written" if error.errno == errno.ENOENT else error.strerror
        raise TemporaryFolderError(
            f"The temporary folder cannot take a working copy of the data ({reason}). Make room there, or "
            "set TMPDIR to another folder."
        ) from error


class _Scratch(io.FileIO):
    def write(self, data: Any) -> int:
        """All of it, or an error: a disk that fills up first takes a part, and says nothing."""
        left = whole = memoryview(data).cast("B") if len(data) else memoryview(b"")
        with _using_temporary_folder():
            while left:
                left = left[super().write(left) :]
        return len(whole)


def scratch() -> File:
    """A temporary file that goes when its last user does."""
    with _using_temporary_folder():
        holder = tempfile.TemporaryFile()  # noqa: SIM115
    file = _Scratch(holder.fileno(), "r+", closefd=False)
    weakref.finalize(file, holder.close)
    return cast(File, file)


def unpacked(stream: Any, most: int) -> File:
    """A temporary copy of a stream that cannot seek, or only slowly."""
    copy = scratch()
    while piece := stream.read(_PIECE_BYTES):
        if copy.write(piece) and copy.tell() > most:
            raise TooLargeError(f"The file unpacks to more than {most:,} bytes. Unpack it first.")
    copy.seek(0)
    return copy


def read_up_to(stream: Any, length: int) -> bytearray:
    """Memory grows only as data arrives, and what follows this length is never unpacked."""
    data = bytearray()
    while len(data) < length:
        piece = stream.read(min(_PIECE_BYTES, length - len(data)))
        if not piece:
            raise EOFError
        data += piece
    return data
