"""A request's `source`: copied at once if it is small, and else left to a worker."""

import re
import time
from typing import BinaryIO
from urllib.parse import parse_qs

from pellucid.jobs.errors import SourceError
from pellucid.jobs.record import JOB_ID, PendingSource
from pellucid.jobs.sources import open_source
from pellucid_app.api.backend import Backend
from pellucid_app.api.jobs.images import with_one_image
from pellucid_app.api.jobs.renditions import find_download

_OUTPUT = re.compile(rf"/v1/jobs/({JOB_ID.pattern})/outputs/(\w+)(?:\?(.*))?")
_TOTAL_SECONDS = 600
COPIED_AT_ONCE_BYTES = 64 << 20


class _TooLargeForNowError(Exception):
    """A source that did not tell its size has proved large."""


async def fetch_source(backend: Backend, owner: str, source: str, file: BinaryIO) -> PendingSource | None:
    """Copy the source into `file`, so that the job no longer depends on it, or say how a worker is to."""
    settings, stored, digest = backend.settings, None, None
    if match := _OUTPUT.fullmatch(source) or _OUTPUT.fullmatch(source.removeprefix(settings.root_path)):
        job = await backend.on_redis(backend.ledger.get, match[1], owner)
        format, series = (parse_qs(match[3] or "").get(name, [""])[0] for name in ("format", "series"))
        job = await with_one_image(backend, job, series or None)
        download = await find_download(backend, job, match[2], format or None)
        start, digest = download.offset or 0, download.file.digest
        stored = (job.id, download.file.blob, start, start + download.file.size)
    elif "://" not in source:
        raise SourceError(
            "source must be an output's href, as in /v1/jobs/ID/outputs/image, or an s3:// or https:// "
            "address. To send a file of your own, upload it as 'image'."
        )
    terms = PendingSource(
        prefixes=[*settings.source_prefixes],
        max_bytes=settings.max_upload_bytes,
        stored=stored,
        digest=digest,
    )
    return None if await backend.on_sources(_copied, backend, source, terms, file) else terms


def _copied(backend: Backend, source: str, terms: PendingSource, file: BinaryIO) -> bool:
    give_up = time.monotonic() + _TOTAL_SECONDS

    def check(count: int) -> None:
        if count > COPIED_AT_ONCE_BYTES:
            raise _TooLargeForNowError
        if time.monotonic() > give_up:
            raise SourceError(f"The source took over {_TOTAL_SECONDS} s to arrive. Upload the file instead.")

    try:
        with open_source(source, terms, backend.store, backend.settings.s3_endpoint_url) as found:
            if found.is_folder:
                return False
            check(found.size or 0)
            found.copy(file, check)
    except _TooLargeForNowError:
        return False
    return True
