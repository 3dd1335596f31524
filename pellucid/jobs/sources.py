"""Fetching the input that a request names instead of bringing it."""

import zipfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import httpx

from pellucid.errors import TooLargeError
from pellucid.jobs.addresses import Address, check_allowed
from pellucid.jobs.digests import read_checked
from pellucid.jobs.errors import LostFileError, SourceError
from pellucid.jobs.record import Digest, PendingSource
from pellucid.jobs.stores import Store
from pellucid.jobs.stores.base import CHUNK_BYTES
from pellucid.jobs.stores.s3 import s3_client, s3_failure

SETTING = "PELLUCID_SOURCE_PREFIXES"
_MOST_REDIRECTS = 5
_SILENCE_SECONDS = 30
_ZARR_MARKS = ("zarr.json", ".zgroup")


@dataclass(frozen=True)
class Fetching:
    """A source that has answered."""

    #: In bytes, where it is told.
    size: int | None
    #: Copies it into an empty file, and tells the bytes so far after each piece. Raising there stops it.
    copy: Callable[[BinaryIO, Callable[[int], object]], None]
    #: Whether it is an OME-Zarr's many objects, which arrive as one zip.
    is_folder: bool = False


def upload_too_large(limit: int, size: int | None = None) -> TooLargeError:
    has = f"has {size:,} bytes, and " if size else ""
    return TooLargeError(
        f"The input {has}is larger than the limit of {limit:,} bytes. Compress it, or have "
        "PELLUCID_MAX_UPLOAD_BYTES raised."
    )


@contextmanager
def open_source(source: str, terms: PendingSource, store: Store, endpoint: str | None) -> Iterator[Fetching]:
    """`endpoint` is that of S3."""
    if terms.stored:
        opening = _from_store(store, terms.digest, *terms.stored)
    elif (address := check_allowed(source, terms.prefixes, SETTING)).scheme == "s3":
        opening = _from_s3(address, endpoint)
    else:
        opening = _from_http(source, terms.prefixes)
    with opening as found:
        if (found.size or 0) > terms.max_bytes:
            raise upload_too_large(terms.max_bytes, found.size)

        def copy(file: BinaryIO, tell: Callable[[int], object]) -> None:
            def check(count: int) -> None:
                if count > terms.max_bytes:
                    raise upload_too_large(terms.max_bytes)
                tell(count)

            found.copy(file, check)

        yield Fetching(found.size, copy, found.is_folder)


def _of_chunks(size: int | None, chunks: Iterator[bytes]) -> Fetching:
    def copy(file: BinaryIO, tell: Callable[[int], object]) -> None:
        for chunk in chunks:
            tell(file.tell() + len(chunk))
            file.write(chunk)

    return Fetching(size, copy)


@contextmanager
def _from_store(
    store: Store, digest: Digest | None, job_id: str, blob: str, start: int, stop: int
) -> Iterator[Fetching]:
    def chunks() -> Generator[bytes]:
        try:
            yield from read_checked(store, job_id, blob, digest, start, stop)
        except LostFileError:
            raise SourceError(
                "The job that is the source was deleted, has expired or has a damaged file. Run it again."
            ) from None

    with closing(chunks()) as running:
        yield _of_chunks(stop - start, running)


@contextmanager
def _from_http(url: str, prefixes: Sequence[str]) -> Iterator[Fetching]:
    try:
        with httpx.Client(timeout=_SILENCE_SECONDS, headers={"Accept-Encoding": "identity"}) as client:
            for _ in range(_MOST_REDIRECTS + 1):
                with client.stream("GET", url) as response:
                    if response.next_request is None:
                        yield _body(response)
                        return
                    url = str(response.next_request.url)
                check_allowed(url, prefixes, SETTING)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        reason = f"{type(error).__name__}: {error}"[:200]
        raise SourceError(f"The source could not be fetched ({reason}). Check it, and try again.") from None
    raise SourceError(f"The source redirects more than {_MOST_REDIRECTS} times. Give its final address.")


def _body(response: httpx.Response) -> Fetching:
    if response.status_code != httpx.codes.OK:
        raise SourceError(f"The source answered with status {response.status_code}. Check its address.")
    length = response.headers.get("content-length", "")
    # Files stored compressed, such as .nii.gz, come with an encoding though none was accepted. They stay
    # packed here, and `formats` unpacks them within its limits.
    return _of_chunks(int(length) if length.isdecimal() else None, response.iter_raw())


@contextmanager
def _from_s3(address: Address, endpoint: str | None) -> Iterator[Fetching]:
    bucket, key = address.host, "/".join(address.segments).rstrip("/")
    try:
        with closing(s3_client(endpoint)) as client:
            if key.lower().endswith(".zarr") or ".zarr/" in key.lower():
                yield _zarr_folder(client, bucket, f"{key}/")
                return
            found = client.get_object(Bucket=bucket, Key=key)
            with closing(found["Body"]) as body:
                yield _of_chunks(found["ContentLength"], body.iter_chunks(CHUNK_BYTES))
    except Exception as error:
        if (failure := s3_failure(error)) is None:
            raise
        raise SourceError(f"The source could not be read from S3 ({failure}). Check its address.") from None


def _zarr_folder(client: Any, bucket: str, prefix: str) -> Fetching:
    marks = (client.list_objects_v2(Bucket=bucket, Prefix=prefix + name, MaxKeys=1) for name in _ZARR_MARKS)
    if not any(found.get("Contents") for found in marks):
        raise SourceError("The source is no Zarr: it has neither zarr.json nor .zgroup. Check its address.")

    def copy(file: BinaryIO, tell: Callable[[int], object]) -> None:
        pages = client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        with zipfile.ZipFile(file, "w") as archive:
            for key in (each["Key"] for page in pages for each in page.get("Contents", ())):
                with (
                    closing(client.get_object(Bucket=bucket, Key=key)["Body"]) as body,
                    archive.open(zipfile.ZipInfo(key.removeprefix(prefix)), "w", force_zip64=True) as member,
                ):
                    for chunk in body.iter_chunks(CHUNK_BYTES):
                        tell(file.tell() + len(chunk))
                        member.write(chunk)

    return Fetching(None, copy, is_folder=True)
