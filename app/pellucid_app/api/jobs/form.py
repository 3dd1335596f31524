"""Reading the form that submits a job, with its size capped while it streams."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import BinaryIO

from fastapi import Request
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import FormParser, MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from pellucid.errors import InvalidParameterError, describe_unknown
from pellucid.jobs.errors import BadRequestError, StalledError, UnsupportedBodyError
from pellucid.jobs.request import JobRequest, decode_text
from pellucid.jobs.settings import Settings
from pellucid.jobs.sources import upload_too_large
from pellucid.jobs.stores.base import using_disk
from pellucid.jobs.work import INPUT_NAMES
from pellucid.registry import METHODS

TEXT_FIELDS = ("method", "params", "dtype", *(name for name in JobRequest.model_fields if name != "filename"))
_LONGEST_TEXT = 64 << 10
# Room for the fields and the parts' headers, so that a file of exactly the limit passes.
_FRAMING_BYTES = 4 * _LONGEST_TEXT
_EXAMPLE = "as in: curl -F image=@noisy.png"


@dataclass
class Form:
    """The fields that were given. An empty one counts as left out, since browsers send those."""

    texts: dict[str, str] = field(default_factory=dict)
    files: dict[str, BinaryIO] = field(default_factory=dict)
    filename: str | None = None
    #: Steps that came one to a part, which is how OpenAPI sends a list.
    steps: list[str] = field(default_factory=list)


class _Parser(MultiPartParser):
    def on_part_end(self) -> None:
        """Each file may keep half as much in memory as the one before, so that many cannot add up."""
        super().on_part_end()
        if self._current_part.file is not None:
            self.spool_max_size = max(self.spool_max_size // 2, 1)


@asynccontextmanager
async def read_form(request: Request, settings: Settings) -> AsyncIterator[Form]:
    """Read the body. Its files wait in the temporary folder until the exit."""
    limit = settings.max_upload_bytes
    parts = await _parse(request, limit, settings.stall_seconds)
    try:
        if sum(part.size or 0 for _, part in parts.multi_items() if isinstance(part, UploadFile)) > limit:
            raise upload_too_large(limit)
        form = Form()
        for name, part in parts.multi_items():
            await _add(form, name, part)
        if form.steps:
            await _add(form, "steps", f"[{','.join(form.steps)}]")
        if ("image" in form.files) == ("source" in form.texts):
            raise InvalidParameterError(f"Give either the file 'image' or the field 'source', {_EXAMPLE}")
        yield form
    finally:
        await parts.close()


async def _parse(request: Request, limit: int, patience: float) -> FormData:
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    try:
        if media_type == "multipart/form-data":
            body = _capped(request, limit + _FRAMING_BYTES, upload_too_large(limit), patience)
            parser = _Parser(request.headers, body, max_files=64, max_fields=64, max_part_size=_LONGEST_TEXT)
            with using_disk("temporary folder"):
                return await parser.parse()
        wrong_body = UnsupportedBodyError(f"The body must be multipart/form-data, {_EXAMPLE}")
        if media_type != "application/x-www-form-urlencoded":
            raise wrong_body
        # What many clients send when a form has `source` and no file.
        parts = await FormParser(
            request.headers, _capped(request, _LONGEST_TEXT, wrong_body, patience)
        ).parse()
        if "source" not in parts:
            raise wrong_body
    except (MultiPartException, ValueError) as error:
        reason = str(getattr(error, "message", error)).rstrip(".")
        raise BadRequestError(f"The form cannot be read: {reason}. Send files as files, {_EXAMPLE}") from None
    except ClientDisconnect:
        raise BadRequestError("The upload broke off. Send it again.") from None
    return parts


async def _capped(request: Request, limit: int, refusal: Exception, patience: float) -> AsyncGenerator[bytes]:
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


async def _add(form: Form, name: str, part: str | UploadFile) -> None:
    if name not in (*INPUT_NAMES, *TEXT_FIELDS):
        raise _unknown_field(name)
    if not (part.size or part.filename if isinstance(part, UploadFile) else part.strip()):
        return
    if name == "steps" and (text := await _text(name, part)).lstrip().startswith("{"):
        form.steps.append(text)
        return
    if name == "outputs" and name in form.texts:  # OpenAPI sends a list as one part for each item.
        form.texts[name] += f",{await _text(name, part)}"
        return
    if name in form.files or name in form.texts:
        raise InvalidParameterError(f"The field {name!r} is given twice. Send one job for each image.")
    if name in TEXT_FIELDS:
        form.texts[name] = await _text(name, part)
    elif isinstance(part, UploadFile):
        form.files[name] = part.file
        if name == "image":
            form.filename = part.filename
    else:
        raise InvalidParameterError(f"{name} is text, but must be a file, as in: curl -F {name}=@file.png")


async def _text(name: str, part: str | UploadFile) -> str:
    if isinstance(part, str):
        return part.lstrip("\ufeff")
    if (part.size or 0) > _LONGEST_TEXT:
        raise InvalidParameterError(f"{name} must be a short text, but has {part.size:,} bytes.")
    await part.seek(0)
    return decode_text(await part.read(), name)


def _unknown_field(name: str) -> InvalidParameterError:
    if any(name in method.params.model_fields for method in METHODS.values()):
        return InvalidParameterError(
            f"Unknown field {name!r}. A method's parameters go in the field 'params', as in "
            f'{{"{name}": ...}}.'
        )
    return InvalidParameterError(describe_unknown("field", name, (*INPUT_NAMES, *TEXT_FIELDS)))
