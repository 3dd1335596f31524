"""Sending a stored file: streamed, with ETag, Range and HEAD."""

import json
import re
from collections.abc import AsyncIterator, Generator

from fastapi import Request, Response
from fastapi.responses import RedirectResponse, StreamingResponse

from pellucid.jobs.digests import check_length
from pellucid.jobs.errors import RangeError
from pellucid.jobs.stores.base import CHUNK_BYTES
from pellucid_app.api.backend import Backend
from pellucid_app.api.jobs.renditions import Download
from pellucid_app.api.problems import error_response
from pellucid_app.filenames import content_disposition

#: Kept by the caller's own cache alone, which asks each time whether the job still exists.
CACHE_CONTROL = "private, no-cache"
_ONE_RANGE = re.compile(r"bytes=([0-9]{0,18})-([0-9]{0,18})", re.IGNORECASE)
# Proxies commonly allow 4 kB for all headers together.
_LONGEST_WARNINGS = 1500


async def serve_download(backend: Backend, request: Request, download: Download, redirect: bool) -> Response:
    """Answer a GET or a HEAD."""
    file, headers = download.file, _headers(download)
    if is_unchanged(request, download.etag):
        return Response(status_code=304, headers={"ETag": download.etag, "Cache-Control": CACHE_CONTROL})
    if request.method == "HEAD":
        return Response(headers=headers, media_type=file.media_type)
    if download.offset is None and backend.settings.s3_redirect and redirect:
        names = (download.job.id, file.blob, file.media_type, headers["Content-Disposition"])
        if link := await backend.on_store(backend.store.link, *names):
            await backend.on_store(check_length, backend.store, download.job.id, file.blob, file.size)
            told = {name: value for name, value in headers.items() if name.startswith("Pellucid-")}
            return RedirectResponse(link, headers={"Cache-Control": "no-store", **told})
    span = _requested_span(request, download)
    if span is not None and not span:
        error = RangeError(f"The range lies outside the file, which has {file.size} bytes.")
        return error_response(error, {"Content-Range": f"bytes */{file.size}"})
    return await stream_download(backend, download, span)


async def stream_download(backend: Backend, download: Download, span: range | None = None) -> Response:
    """Answer with the file, or a part of it."""
    file, headers = download.file, _headers(download)
    start, stop = (span.start, span.stop) if span else (0, file.size)
    if span:
        headers["Content-Length"] = str(stop - start)
        headers["Content-Range"] = f"bytes {start}-{stop - 1}/{file.size}"
    if stop - start > CHUNK_BYTES:
        end = (download.offset or 0) + stop
        await backend.on_store(check_length, backend.store, download.job.id, file.blob, end)
    chunks = download.read(backend.store, start, stop)
    # Read before the status is sent, so that a failing store can still be stated.
    first = await backend.on_store(next, chunks, b"")
    status = 206 if span else 200
    if len(first) == stop - start:
        chunks.close()
        return Response(first, status, headers, file.media_type)
    return StreamingResponse(_rest(backend, first, chunks), status, headers, file.media_type)


def is_unchanged(request: Request, etag: str) -> bool:
    """Whether the caller has these bytes already."""
    known = {tag.strip().removeprefix("W/") for tag in request.headers.get("if-none-match", "").split(",")}
    return bool(known & {etag, "*"})


async def _rest(backend: Backend, chunk: bytes, chunks: Generator[bytes]) -> AsyncIterator[bytes]:
    try:
        while chunk:
            yield chunk
            chunk = await backend.on_store(next, chunks, b"")
    finally:
        chunks.close()


def _headers(download: Download) -> dict[str, str]:
    outcome = download.job.outcome
    warnings = list(
        dict.fromkeys([*(outcome.report["warnings"] if outcome else ()), *download.file.warnings])
    )
    while len(json.dumps(warnings)) > _LONGEST_WARNINGS:
        warnings.pop(0)
    return {
        "Content-Length": str(download.file.size),
        "Content-Disposition": content_disposition(download.name),
        "Accept-Ranges": "bytes",
        "ETag": download.etag,
        "Cache-Control": CACHE_CONTROL,
        "Pellucid-Job-Id": download.job.id,
        **({"Pellucid-Warnings": json.dumps(warnings).replace("\x7f", "")} if warnings else {}),
    }


def _requested_span(request: Request, download: Download) -> range | None:
    """None for the whole file, which is also the answer to several ranges or to a malformed one."""
    match = _ONE_RANGE.fullmatch(request.headers.get("range", "").replace(" ", ""))
    if (
        not match
        or not any(match.groups())
        or request.headers.get("if-range", download.etag) != download.etag
    ):
        return None
    first, last, size = match[1], match[2], download.file.size
    if not first:
        return range(max(size - int(last), 0), size)
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, size) if last else size)
