"""Blobs as files: one folder for each job."""

import errno
import io
import os
import secrets
import shutil
import stat
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO

from pellucid.jobs.stores.base import (
    CHUNK_BYTES,
    MARK_NAME,
    Store,
    folder_of_job,
    job_of_folder,
    lost_file,
    using_disk,
)

# Left free because the embedded Valkey shares the disk: it stops when it cannot write, and then no job
# could be deleted to make room.
RESERVED_BYTES = 64 << 20


class FolderStore(Store):
    """For one machine, or for several that mount the same folder."""

    def __init__(self, root: Path) -> None:
        self._root = root
        with suppress(OSError):  # `check` states why.
            root.mkdir(mode=0o700, parents=True, exist_ok=True)

    def put(self, job_id: str, name: str, file: IO[bytes]) -> int:
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        folder = self._folder(job_id)
        with using_disk("store"):
            if shutil.disk_usage(self._root).free < size + RESERVED_BYTES:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            with suppress(FileExistsError):
                folder.mkdir(self._mode_of_jobs())
                _flush_folder(self._root)
            _write_whole(folder / name, file)
        return size

    def read(self, job_id: str, name: str, start: int = 0, stop: int | None = None) -> Generator[bytes]:
        with using_disk("store"), self.open(job_id, name) as file:
            end = file.seek(0, os.SEEK_END) if stop is None else stop
            file.seek(start)
            for position in range(start, end, CHUNK_BYTES):
                yield file.read(min(CHUNK_BYTES, end - position))

    @contextmanager
    def open(self, job_id: str, name: str) -> Iterator[BinaryIO]:
        with using_disk("store"):
            try:
                file = (self._folder(job_id) / name).open("rb")
            except FileNotFoundError:
                self._root.stat()  # A folder that is not mounted has lost nothing.
                raise lost_file(name) from None
        with file:
            yield file

    def open_in_place(self, job_id: str, name: str) -> AbstractContextManager[BinaryIO]:
        return self.open(job_id, name)

    def size(self, job_id: str, name: str) -> int:
        with self.open(job_id, name) as file:
            return file.seek(0, os.SEEK_END)

    def free_bytes(self) -> int | None:
        with using_disk("store"):
            return shutil.disk_usage(self._root).free - RESERVED_BYTES

    def remove(self, job_id: str, name: str) -> None:
        with using_disk("store"):
            (self._folder(job_id) / name).unlink(missing_ok=True)

    def erase(self, job_id: str) -> None:
        folder = self._folder(job_id)
        with using_disk("store"):
            self._root.stat()
            shutil.rmtree(folder, ignore_errors=True)  # Another process may be erasing it too.
            with suppress(FileNotFoundError):
                shutil.rmtree(folder)

    def jobs(self) -> Iterator[tuple[str, float]]:
        with using_disk("store"), os.scandir(self._root) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    if (job_id := job_of_folder(entry.name)) and entry.is_dir(follow_symlinks=False):
                        yield job_id, entry.stat().st_mtime

    def read_mark(self) -> str | None:
        with using_disk("store"), suppress(FileNotFoundError):
            return (self._root / MARK_NAME).read_text(errors="replace").strip()
        return None

    def write_mark(self, deployment: str) -> None:
        with using_disk("store"):
            _write_whole(self._root / MARK_NAME, io.BytesIO(deployment.encode()))

    def _mode_of_jobs(self) -> int:
        """Private, even in a folder that all can read. A group that may write to the store shares them."""
        return 0o770 if self._root.stat().st_mode & stat.S_IWGRP else 0o700

    def _folder(self, job_id: str) -> Path:
        return self._root / folder_of_job(job_id)


def _write_whole(path: Path, file: IO[bytes]) -> None:
    partial = path.with_name(f".{secrets.token_hex(8)}")
    try:
        with partial.open("xb") as target:
            shutil.copyfileobj(file, target, CHUNK_BYTES)
            target.flush()
            os.fsync(target.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    _flush_folder(path.parent)


def _flush_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
