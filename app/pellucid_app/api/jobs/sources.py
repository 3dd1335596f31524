"""Fetching the input that a request names instead of bringing it."""

import re
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import BinaryIO
from urllib.parse import parse_qs

import httpx

from pellucid.jobs.addresses import Address, check_allowed
from pellucid.jobs.errors import SourceError
from pellucid.jobs.record import JOB_ID
from pellucid.jobs.settings import Settings
from pellucid.jobs.stores.base import CHUNK_BYTES
from pellucid.jobs.stores.s3 import s3_client, s3_failure
from pellucid_app.api.backend import Backend
from pellucid_app.api.jobs.form import upload_too_large
from pellucid_app.api.jobs.renditions import find_download

_OUTPUT = re.compile(rf"/v1/jobs/({JOB_ID.pattern})/outputs/(\w+)(?:\?(.*))?")
_SETTING = "PELLUCID_SOURCE_PREFIXES"
_MOST_REDIRECTS = 5
_SILENCE_SECONDS = 30
_TOTAL_SECONDS = 600


async def fetch_source(backend: Backend, owner: str, source: str, file: BinaryIO) -> None:
    """Copy the source into `file`, so that the job no longer depends on it."""
    settings = backend.settings
    if match := _OUTPUT.fullmatch(source):
        job = await backend.on_redis(backend.ledger.get, match[1], owner)
        format = parse_qs(match[3] or "").get("format", [""])[0]
        download = await find_download(backend, job, match[2], format or None)
        chunks = download.read(backend.store, 0, download.file.size)
    elif "://" in source:
        address = check_allowed(source, settings.source_prefixes, _SETTING)
        chunks = _from_s3(address, settings) if address.scheme == "s3" else _from_http(source, settings)
    else:
        raise SourceError(
            "source must be an output's href, as in /v1/jobs/ID/outputs/image, or an s3:// or https:// "
            "address. To send a file of your own, upload it as 'image'."
        )
    await backend.on_sources(_copy, chunks, file, settings.max_upload_bytes)


def _copy(chunks: Generator[bytes], file: BinaryIO, limit: int) -> None:
    give_up = time.monotonic() + _TOTAL_SECONDS
    with closing(chunks):
        for chunk in chunks:
            if file.tell() + len(chunk) > limit:
                raise upload_too_large(limit)
            if time.monotonic() > give_up:
                raise SourceError(
                    f"The source took over {_TOTAL_SECONDS} s to arrive. Upload the file instead."
                )
            file.write(chunk)


def _from_http(url: str, settings: Settings) -> Generator[bytes]:
    try:
        with httpx.Client(timeout=_SILENCE_SECONDS, headers={"Accept-Encoding": "identity"}) as client:
            for _ in range(_MOST_REDIRECTS + 1):
                with client.stream("GET", url) as response:
                    if response.next_request is None:
                        yield from _body(response)
                        return
                    url = str(response.next_request.url)
                check_allowed(url, settings.source_prefixes, _SETTING)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        reason = f"{type(error).__name__}: {error}"[:200]
        raise SourceError(f"The source could not be fetched ({reason}). Check it, and try again.") from None
    raise SourceError(f"The source redirects more than {_MOST_REDIRECTS} times. Give its final address.")


def _body(response: httpx.Response) -> Iterator[bytes]:
    if response.status_code != httpx.codes.OK:
        raise SourceError(f"The source answered with status {response.status_code}. Check its address.")
    # Files stored compressed, such as .nii.gz, come with an encoding though none was accepted. They stay
    # packed here, and `formats` unpacks them within its limits.
    return response.iter_raw()


def _from_s3(address: Address, settings: Settings) -> Generator[bytes]:
    try:
        with closing(s3_client(settings.s3_endpoint_url)) as client:
            found = client.get_object(Bucket=address.host, Key="/".join(address.segments))
            with closing(found["Body"]) as body:
                yield from body.iter_chunks(CHUNK_BYTES)
    except Exception as error:
        if (failure := s3_failure(error)) is None:
            raise
        raise SourceError(f"The source could not be read from S3 ({failure}). Check its address.") from None
