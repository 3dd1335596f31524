"""The fields and files that submit a job."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import BinaryIO

from fastapi import Request
from starlette.datastructures import UploadFile

from pellucid.errors import InvalidParameterError, describe_unknown
from pellucid.jobs.request import JobRequest, decode_text
from pellucid.jobs.sources import upload_too_large
from pellucid.registry import METHODS
from pellucid_app.api.backend import Backend
from pellucid_app.api.jobs.bodies import EXAMPLE, FILE_FIELDS, longest_text, read_parts

TEXT_FIELDS = (
    "method",
    "params",
    "profile",
    "dtype",
    *(name for name in JobRequest.model_fields if name != "filename"),
)
# As Swagger UI sends them when they are left alone.
_EMPTY = {"steps": "[]", "params": "{}"}


@dataclass
class Form:
    """The fields that were given. An empty one counts as left out, since browsers send those."""

    texts: dict[str, str] = field(default_factory=dict)
    files: dict[str, BinaryIO] = field(default_factory=dict)
    filename: str | None = None
    #: Steps that came one to a part, which is how OpenAPI sends a list.
    steps: list[str] = field(default_factory=list)


@asynccontextmanager
async def read_form(request: Request, backend: Backend, owner: str) -> AsyncIterator[Form]:
    """Read the body, of whichever kind. Its files wait in the temporary folder until the exit."""
    limit = backend.settings.max_upload_bytes
    parts = await read_parts(request, backend, owner)
    try:
        if sum(part.size or 0 for _, part in parts.multi_items() if isinstance(part, UploadFile)) > limit:
            raise upload_too_large(limit)
        form = Form()
        for name, part in parts.multi_items():
            await _add(form, name, part)
        if form.steps:
            await _add(form, "steps", f"[{','.join(form.steps)}]")
        if ("image" in form.files) == ("source" in form.texts):
            raise InvalidParameterError(f"Give either the file 'image' or the field 'source', {EXAMPLE}")
        yield form
    finally:
        await parts.close()


async def _add(form: Form, name: str, part: str | UploadFile) -> None:
    if name not in (*FILE_FIELDS, *TEXT_FIELDS):
        raise _unknown_field(name)
    if not (part.size or part.filename if isinstance(part, UploadFile) else part.strip()):
        return
    if name in _EMPTY and await _text(name, part) == _EMPTY[name]:
        return
    if name == "steps" and (text := await _text(name, part)).lstrip().startswith("{"):
        form.steps.append(text)
        if sum(map(len, form.steps)) > longest_text(name):
            raise InvalidParameterError(f"The steps must have at most {longest_text(name):,} bytes in all.")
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
    if (part.size or 0) > longest_text(name):
        raise InvalidParameterError(f"{name} must be a short text, but has {part.size:,} bytes.")
    await part.seek(0)
    return decode_text(await part.read(), name)


def _unknown_field(name: str) -> InvalidParameterError:
    if any(name in method.params.model_fields for method in METHODS.values()):
        return InvalidParameterError(
            f"Unknown field {name!r}. A method's parameters go in the field 'params', as in "
            f'{{"{name}": ...}}.'
        )
    return InvalidParameterError(describe_unknown("field", name, (*FILE_FIELDS, *TEXT_FIELDS)))
