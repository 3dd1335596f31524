"""A request's body as the parts of a form: from a form, from JSON, or from a bare file and the query."""

import asyncio
import base64
import io
import json
import re
from collections.abc import AsyncGenerator
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO, cast

from fastapi import Request
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import FormParser, MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from pellucid.errors import InvalidParameterError, TooLargeError
from pellucid.jobs.errors import BadRequestError, StalledError, UnsupportedBodyError
from pellucid.jobs.request import decode_text, parse_json
from pellucid.jobs.sources import upload_too_large
from pellucid.jobs.stores.base import using_disk
from pellucid.jobs.work import INPUT_NAMES
from pellucid.report import LONGEST_TEXT
from pellucid_app.api.backend import Backend

FILE_FIELDS = (*INPUT_NAMES, "psf")
#: These may be longer as a file or in a JSON body: a plan or a profile that is indented outgrows a field.
JSON_FIELDS, LONGEST_JSON_FIELD = ("steps", "params", "profile"), 1 << 20
EXAMPLE = "as in: curl -F image=@noisy.png"
# Those of the route, which are no fields.
_QUERY_NAMES = {"wait", "follow"}
# Room for the fields and the parts' headers, so that a file of exactly the limit passes.
_FRAMING_BYTES = 4 * LONGEST_TEXT
_IN_MEMORY_BYTES = 1 << 20
# JSON is parsed whole, in so many copies. What is not base64 takes far more, so there may be little of it.
_LONGEST_JSON, _JSON_COPIES, _MOST_JSON_ITEMS = 48 << 20, 8, 100_000
# curl labels a bare file as such a form too. No image begins with a name and an equals sign.
_ENCODED_FORM = re.compile(rb"[\w%.+-]{1,64}=")
_DATA_URL = re.compile(r"data:[^,]{0,200};base64,")

Chunks = AsyncGenerator[bytes]


class _Parser(MultiPartParser):
    def on_part_end(self) -> None:
        """Each file may keep half as much in memory as the one before, so that many cannot add up."""
        super().on_part_end()
        if self._current_part.file is not None:
            self.spool_max_size = max(self.spool_max_size // 2, 1)


def longest_text(name: str) -> int:
    return LONGEST_JSON_FIELD if name in JSON_FIELDS else LONGEST_TEXT


async def read_parts(request: Request, backend: Backend, owner: str) -> FormData:
    """The size is capped while it streams."""
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    limit = backend.settings.max_upload_bytes
    chunks = partial(_capped, request, backend.settings.stall_seconds)
    query = [(name, text) for name, text in request.query_params.multi_items() if name not in _QUERY_NAMES]
    if query and media_type in ("multipart/form-data", "application/json"):
        raise InvalidParameterError(f"{query[0][0][:80]!r} is in the address, but fields belong in the form.")
    try:
        with using_disk("temporary folder"):
            if media_type == "multipart/form-data":
                body = chunks(limit + _FRAMING_BYTES, upload_too_large(limit))
                return await _Parser(
                    request.headers, body, max_files=64, max_fields=64, max_part_size=LONGEST_TEXT
                ).parse()
            if media_type == "application/json":
                refusal = TooLargeError(
                    "JSON may have 48 MiB at most. Send the file as the body, or in a form."
                )
                spooled = await _spooled(chunks(_LONGEST_JSON, refusal))
                with spooled.file as file:
                    cost = _JSON_COPIES * (spooled.size or 0)
                    return await backend.heavy(owner, object(), cost, partial(_from_json, file))
            return await _from_bare(request, await _spooled(chunks(limit, upload_too_large(limit))), query)
    except InvalidParameterError:
        raise
    except (MultiPartException, ValueError) as error:
        reason = str(getattr(error, "message", error)).rstrip(".")
        raise BadRequestError(f"The form cannot be read: {reason}. Send files as files, {EXAMPLE}") from None
    except ClientDisconnect:
        raise BadRequestError("The upload broke off. Send it again.") from None


async def _from_bare(request: Request, body: UploadFile, query: list[tuple[str, str]]) -> FormData:
    start = await body.read(LONGEST_TEXT + 1)
    if start and not _ENCODED_FORM.match(start) and not start.startswith((b"--", b"{")):
        await body.seek(0)
        body.filename = dict(query).get("filename")
        return FormData([("image", body), *(field for field in query if field[0] != "filename")])
    await body.close()

    async def again() -> Chunks:
        yield start
        yield b""

    # What many clients send when a form has `source` and no file.
    is_form = len(start) <= LONGEST_TEXT and "urlencoded" in request.headers.get("content-type", "").lower()
    parts = [*(await FormParser(request.headers, again()).parse()).multi_items()] if is_form else []
    if "source" not in dict([*parts, *query]):
        raise UnsupportedBodyError(
            f"The body must be multipart/form-data, {EXAMPLE}; or else the file itself, or JSON that is "
            "labelled application/json."
        )
    return FormData([*parts, *query])


def _from_json(file: BinaryIO) -> FormData:
    text = decode_text(file.read(), "The body")
    if sum(map(text.count, ",[{")) > _MOST_JSON_ITEMS:
        raise InvalidParameterError("The JSON has too many items. Give arrays as files in base64.")
    fields = parse_json(text, "The body", '{"image": "BASE64"} or {"source": "ADDRESS"}')
    if not isinstance(fields, dict):
        raise InvalidParameterError('The body must be a JSON object, as in {"image": "BASE64"}.')
    filename = fields.pop("filename", None)
    parts: list[tuple[str, str | UploadFile]] = []
    for name, value in fields.items():
        is_base64 = name == "profile" and isinstance(value, str) and not value.lstrip().startswith("{")
        if (name in FILE_FIELDS and value is not None) or (is_base64 and value):
            data = _decoded(name, value)
            parts.append(
                (name, UploadFile(io.BytesIO(data), size=len(data), filename=filename and str(filename)))
            )
        elif value is not None:
            parts.append((name, plain := value if isinstance(value, str) else json.dumps(value)))
            if len(plain) > longest_text(name):
                raise InvalidParameterError(
                    f"{name[:80]} must be a short text, but has {len(plain):,} characters."
                )
    return FormData(parts)


def _decoded(name: str, value: Any) -> bytes:
    """Either alphabet, with or without line breaks and padding, or as a data: URL."""
    try:
        text = "".join(_DATA_URL.sub("", value, count=1).split()).rstrip("=")
        return base64.b64decode(text + "=" * (-len(text) % 4), altchars="-_", validate=True)
    except (ValueError, TypeError):
        raise InvalidParameterError(
            f"{name} must be a file's bytes in base64. For an address, use `source`."
        ) from None


async def _spooled(chunks: Chunks) -> UploadFile:
    upload = UploadFile(cast(BinaryIO, SpooledTemporaryFile(_IN_MEMORY_BYTES)), size=0)  # noqa: SIM115
    try:
        async for chunk in chunks:
            await upload.write(chunk)
        await upload.seek(0)
    except BaseException:
        upload.file.close()
        raise
    return upload


async def _capped(request: Request, patience: float, limit: int, refusal: Exception) -> Chunks:
    if int(request.headers.get("content-length", 0)) > limit:
        raise refusal
    received, chunks = 0, request.stream()
    while True:
        try:
            async with asyncio.timeout(patience):
                chunk = await anext(chunks)
        except StopAsyncIteration:
            return
        except TimeoutError:
            raise StalledError(
                f"Nothing of the upload came for {patience:g} s (PELLUCID_STALL_SECONDS). Send it again."
            ) from None
        received += len(chunk)
        if received > limit:
            raise refusal
        yield chunk
