"""Making sure that a blob is read as it was written."""

import os
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from typing import IO, BinaryIO

from imagecodecs import deflate_crc32

from pellucid.jobs.errors import LostFileError
from pellucid.jobs.record import Digest
from pellucid.jobs.stores import Store
from pellucid.jobs.stores.base import CHUNK_BYTES

# Blocks grow with the blob, so that a record stays small.
_MOST_BLOCKS = 512


def put_with_digest(store: Store, job_id: str, name: str, file: IO[bytes]) -> Digest:
    digest = _digest_of(file)
    store.put(job_id, name, file)
    return digest


def _digest_of(file: IO[bytes]) -> Digest:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    block = CHUNK_BYTES * max(-(-size // (_MOST_BLOCKS * CHUNK_BYTES)), 1)
    sums = [0] * -(-size // block)
    for offset in range(0, size, CHUNK_BYTES):
        sums[offset // block] = deflate_crc32(file.read(CHUNK_BYTES), sums[offset // block])
    file.seek(0)
    return Digest(size=size, block=block, sums=sums)


def read_checked(
    store: Store, job_id: str, name: str, digest: Digest | None, start: int, stop: int
) -> Generator[bytes]:
    """As `Store.read`, but the last bytes of each block come only once it has proved sound.

    Without a digest, as in format version 1, only the length is checked.
    """
    if digest is None:
        yield from _complete(store, job_id, name, start, stop)
        return
    block, held, total = digest.block, b"", 0
    place, end = start - start % block, min(stop + -stop % block, digest.size)
    with closing(_complete(store, job_id, name, place, end)) as chunks:
        for piece in _cut_at_blocks(chunks, place, block):
            total = deflate_crc32(piece, total)
            if wanted := piece[max(start - place, 0) : max(stop - place, 0)]:
                if len(held) >= CHUNK_BYTES:
                    yield held
                    held = b""
                held += wanted
            place += len(piece)
            if place % block == 0 or place == end:
                if total != digest.sums[(place - 1) // block]:
                    raise damaged_file(name)
                if held:
                    yield held
                held, total = b"", 0


def check_length(store: Store, job_id: str, name: str, least: int) -> None:
    if store.size(job_id, name) < least:
        raise damaged_file(name)


def check_whole(store: Store, job_id: str, name: str, digest: Digest, on_chunk: Callable[[], object]) -> None:
    for _ in read_checked(store, job_id, name, digest, 0, digest.size):
        on_chunk()


@contextmanager
def open_checked(store: Store, job_id: str, name: str, digest: Digest | None) -> Iterator[BinaryIO]:
    """As `Store.open`, which fetches the blob once."""
    with store.open(job_id, name) as file:
        if digest and _digest_of(file) != digest:
            raise damaged_file(name)
        yield file


def damaged_file(name: str) -> LostFileError:
    return LostFileError(
        f"The job's file {name!r} is cut short or damaged in the store. Submit the job again, and tell the "
        "operator."
    )


def _complete(store: Store, job_id: str, name: str, start: int, stop: int) -> Generator[bytes]:
    if start >= stop:
        return
    with closing(store.read(job_id, name, start, stop)) as chunks:
        for chunk in filter(None, chunks):
            start += len(chunk)
            yield chunk
    if start != stop:
        raise damaged_file(name)


def _cut_at_blocks(chunks: Iterator[bytes], place: int, block: int) -> Iterator[bytes]:
    for chunk in chunks:
        first = -place % block
        yield from filter(
            None, [chunk[:first], *(chunk[at : at + block] for at in range(first, len(chunk), block))]
        )
        place += len(chunk)
