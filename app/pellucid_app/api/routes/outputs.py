"""Downloading a job's files."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query, Request, Response

from pellucid.jobs.record import Record, StoredFile
from pellucid_app.api.access import OwnJob
from pellucid_app.api.backend import Service
from pellucid_app.api.jobs.downloads import serve_download
from pellucid_app.api.jobs.images import with_one_image
from pellucid_app.api.jobs.renditions import Download, find_download, outcome_of
from pellucid_app.api.openapi import COMMON_ERRORS, Responses, errors, file_response, headers
from pellucid_app.filenames import split_name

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
Series = Annotated[
    str | None,
    Query(
        description="Of a job that has restored several images, only this one: a number from 0, or `main`. "
        "By default a download has them all, and a preview shows the main one.",
    ),
]


async def _shown(backend: Service, job: OwnJob, series: Series = None) -> Record:
    return await with_one_image(backend, job, series)


ShownJob = Annotated[Record, Depends(_shown)]
_FILE: Responses = {
    200: file_response("The output."),
    206: file_response("The range that was asked for.", "Content-Range"),
    307: {
        "description": "With PELLUCID_S3_REDIRECT: a link into the store.",
        **headers("Location", "Pellucid-Job-Id"),
    },
    **errors(416),
}


@router.head("/outputs/{name}", operation_id="describeOutput", response_class=Response)
@router.get("/outputs/{name}", operation_id="downloadOutput", response_class=Response, responses=_FILE)
async def download_output(
    request: Request,
    backend: Service,
    job: ShownJob,
    name: Name,
    format: Format = None,
    quality: Quality = None,
    redirect: Redirect = True,
) -> Response:
    """An output as a file. Range, If-Range and If-None-Match work."""
    download = await find_download(backend, job, name, format, quality)
    return await serve_download(backend, request, download, redirect)


@router.get("/input", operation_id="downloadInput", response_class=Response, responses=_FILE)
async def download_input(request: Request, backend: Service, job: OwnJob) -> Response:
    """The file that the job was given, once it has succeeded."""
    outcome_of(job)
    size = await backend.on_store(backend.store.size, job.id, "image")
    digest, suffix = job.digests.get("image"), split_name(job.request.filename or "")[1]
    file = StoredFile(
        blob="image",
        size=digest.size if digest else size,
        media_type="application/octet-stream",
        suffix=suffix,
        format="",
        digest=digest,
    )
    return await serve_download(backend, request, Download(job, "input", file), redirect=False)
