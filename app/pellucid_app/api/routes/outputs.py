"""Downloading outputs, and looking at them."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query, Request, Response

from pellucid.jobs.record import Record, StoredArray
from pellucid_app.api.access import OwnJob
from pellucid_app.api.backend import Backend, Service
from pellucid_app.api.jobs.downloads import CACHE_CONTROL, is_unchanged, serve_download
from pellucid_app.api.jobs.previews import preview_cost, render_preview
from pellucid_app.api.jobs.renditions import find_download, find_output, outcome_of
from pellucid_app.api.openapi import COMMON_ERRORS, Responses, binary, errors, file_response, headers

router = APIRouter(
    prefix="/v1/jobs/{job_id}",
    tags=["outputs"],
    responses={**COMMON_ERRORS, **errors(404, 409, 410, 413), 304: {"description": "The ETag still holds."}},
)

Name = Annotated[str, Path(description="A key of the job's `outputs`.", examples=["image", "certainty"])]
Format = Annotated[
    str | None,
    Query(description="A format's name or suffix. `npy` and `tiff` are exact.", examples=["png"]),
]
Quality = Annotated[
    int | None, Query(ge=1, le=100, description="For a format that codes with loss. By default the job's.")
]
Redirect = Annotated[bool, Query(description="False gets the file from the service itself, never a 307.")]
_FILE: Responses = {
    200: file_response("The output."),
    206: file_response("The range that was asked for.", "Content-Range"),
    307: {
        "description": "With PELLUCID_S3_REDIRECT: a link into the store.",
        **headers("Location", "Pellucid-Job-Id"),
    },
    **errors(416),
}
_PICTURE: Responses = {200: {"description": "The slice.", **binary("image/png"), **headers("ETag")}}


class Png(Response):
    media_type = "image/png"


@dataclass(frozen=True)
class _View:
    index: dict[str, int]
    size: int


async def _view(
    t: Annotated[int | None, Query(ge=0, description="The frame. By default the middle one.")] = None,
    z: Annotated[int | None, Query(ge=0, description="The slice. By default the middle one.")] = None,
    c: Annotated[int | None, Query(ge=0, description="One channel or component, to show alone.")] = None,
    size: Annotated[int, Query(ge=1, le=16384, description="The longest side. None is enlarged.")] = 1024,
) -> _View:
    given = {"T": t, "Z": z, "C": c}
    return _View({letter: position for letter, position in given.items() if position is not None}, size)


View = Annotated[_View, Depends(_view)]


@router.head("/outputs/{name}", operation_id="describeOutput", response_class=Response)
@router.get("/outputs/{name}", operation_id="downloadOutput", response_class=Response, responses=_FILE)
async def download_output(
    request: Request,
    backend: Service,
    job: OwnJob,
    name: Name,
    format: Format = None,
    quality: Quality = None,
    redirect: Redirect = True,
) -> Response:
    """An output as a file. Range, If-Range and If-None-Match work."""
    download = await find_download(backend, job, name, format, quality)
    return await serve_download(backend, request, download, redirect)


@router.get(
    "/outputs/{name}/preview", operation_id="previewOutput", response_class=Response, responses=_PICTURE
)
async def preview_output(request: Request, backend: Service, job: OwnJob, name: Name, view: View) -> Response:
    """A PNG for people, of any slice, whatever the format."""
    return await _preview(request, backend, job, find_output(job, name), view)


@router.get("/input/preview", operation_id="previewInput", response_class=Response, responses=_PICTURE)
async def preview_input(request: Request, backend: Service, job: OwnJob, view: View) -> Response:
    """A PNG of the input, on the same scale of brightness as that of the restored image."""
    return await _preview(request, backend, job, outcome_of(job).input, view)


async def _preview(
    request: Request, backend: Backend, job: Record, array: StoredArray, view: _View
) -> Response:
    slices = "".join(f"{letter}{position}" for letter, position in view.index.items())
    etag = f'"{job.id}-{array.start}-{view.size}{slices}"'
    names = {"ETag": etag, "Cache-Control": CACHE_CONTROL}
    if is_unchanged(request, etag):
        return Response(status_code=304, headers=names)
    work = partial(render_preview, backend.store, job, array, view.index, view.size)
    return Png(await backend.heavy(job.owner, etag, preview_cost(job, array, view.size), work), 200, names)
