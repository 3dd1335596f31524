"""What every store does."""

import errno
import io
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any, BinaryIO, cast

from pellucid.formats.streams import ranged
from pellucid.jobs.errors import LostFileError, StorageFullError, UnavailableError
from pellucid.jobs.record import JOB_ID, new_job_id

CHUNK_BYTES = 1 << 20
MARK_NAME = ".pellucid-deployment"
_IN_MEMORY_BYTES = 16 << 20
_RANGE_BYTES = 256 << 10
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Store(ABC):
    """Blobs, by job id and name. Pellucid chooses both: nothing that a user wrote is ever part of either.

    Every method may raise UnavailableError, and `put` StorageFullError.
    """

    @abstractmethod
    def put(self, job_id: str, name: str, file: IO[bytes]) -> int:
        """Store the whole file durably, all or nothing, and return its size."""

    @abstractmethod
    def read(self, job_id: str, name: str, start: int = 0, stop: int | None = None) -> Generator[bytes]:
        """The bytes from `start` up to `stop`, in chunks. Raises LostFileError if there is no such blob."""

    @abstractmethod
    def size(self, job_id: str, name: str) -> int:
        """Raises LostFileError if there is no such blob."""

    @abstractmethod
    def remove(self, job_id: str, name: str) -> None:
        """Erase one blob, if it exists."""

    @abstractmethod
    def erase(self, job_id: str) -> None:
        """Erase every blob of a job, with what is left of unfinished writes."""

    @abstractmethod
    def jobs(self) -> Iterator[tuple[str, float]]:
        """Each job that has blobs or unfinished writes, with the Unix time of its last write."""

    @abstractmethod
    def read_mark(self) -> str | None:
        """The id of the deployment whose store this is, if it has been told."""

    @abstractmethod
    def write_mark(self, deployment: str) -> None: ...

    def link(self, job_id: str, name: str, media_type: str, disposition: str) -> str | None:
        """An address at which a client should fetch the blob itself, if this store hands them out."""
        return None

    @contextmanager
    def open(self, job_id: str, name: str) -> Iterator[BinaryIO]:
        """The blob as a seekable file."""
        with scratch_file() as file:
            for chunk in self.read(job_id, name):
                file.write(chunk)
            file.seek(0)
            yield file

    def open_in_place(self, job_id: str, name: str) -> AbstractContextManager[BinaryIO]:
        """As `open`, but only what is read is fetched."""

        def read_at(place: int, count: int) -> bytes:
            return b"".join(self.read(job_id, name, place, place + count)) if count else b""

        ranges: Any = ranged(read_at, self.size(job_id, name))
        return cast(BinaryIO, io.BufferedReader(ranges, _RANGE_BYTES))

    def free_bytes(self) -> int | None:
        """None for a store that cannot tell."""
        return None

    def check(self) -> None:
        """Raise unless a blob can be stored now."""
        probe = new_job_id()
        self.put(probe, "check", io.BytesIO(b"check"))
        self.erase(probe)


@contextmanager
def scratch_file() -> Iterator[BinaryIO]:
    """A file without a name, so that a crash leaves nothing behind. It stays in memory while small."""
    with using_disk("temporary folder"), tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        yield cast(BinaryIO, file)


@contextmanager
def using_disk(what: str) -> Iterator[None]:
    """State a full or failing disk in the enclosed code as an error that a caller can act on."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise StorageFullError(
                f"The disk of the service's {what} is full. Delete finished jobs, or try again later.",
                retry_after=30,
            ) from error
        if error.errno is None:
            raise
        raise UnavailableError(
            f"The service's {what} cannot be used: {error.strerror}. Try again later, or tell the operator."
        ) from error


def folder_of_job(job_id: str) -> str:
    """A bare id could be the name of someone else's folder, such as a digest, and be swept as an orphan."""
    return f"job-{job_id}"


def job_of_folder(name: str) -> str | None:
    job_id = name.removeprefix("job-")
    return job_id if name == folder_of_job(job_id) and JOB_ID.fullmatch(job_id) else None


def lost_file(name: str) -> LostFileError:
    return LostFileError(
        f"The job's file {name!r} is not in the store. Submit the job again. If this recurs, the API and "
        "the workers probably do not share one PELLUCID_STORE."
    )
