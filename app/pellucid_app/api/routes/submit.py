"""Submitting a job."""

from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response

from pellucid.jobs.job import Job
from pellucid.jobs.record import Record
from pellucid_app.api.access import Owner, OwnJob
from pellucid_app.api.backend import Backend, Service
from pellucid_app.api.jobs.downloads import stream_download
from pellucid_app.api.jobs.renditions import find_download
from pellucid_app.api.jobs.submission import submit
from pellucid_app.api.jobs.waiting import wait_for_end
from pellucid_app.api.openapi import COMMON_ERRORS, FORM_BODY, errors, file_response, headers
from pellucid_app.api.problems import problem_response

router = APIRouter(
    prefix="/v1", tags=["submit"], responses=COMMON_ERRORS | errors(400, 404, 408, 409, 410, 413, 415, 429)
)

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Repeating a request with the same key gives the same job, for as long as that exists.",
    ),
]
Wait = Annotated[
    float | None,
    Query(
        ge=0, allow_inf_nan=False, description="Seconds to wait. By default, and at most, the server's limit."
    ),
]
Follow = Annotated[
    bool,
    Query(description="In place of 202, answer 303 with an address that goes on waiting: for `curl -L`."),
]
_GOING_ON = {"description": "The job has not ended. `Location` goes on waiting.", **headers("Location")}
_ACCEPTED = {"description": "The job, which is safely stored.", "model": Job, **headers("Location")}


@router.post(
    "/enhance",
    operation_id="enhance",
    response_class=Response,
    responses={200: file_response("The main output."), 202: _ACCEPTED, 303: _GOING_ON},
    openapi_extra=FORM_BODY,
)
async def enhance(
    request: Request,
    backend: Service,
    owner: Owner,
    key: IdempotencyKey = None,
    wait: Wait = None,
    follow: Follow = False,
) -> Response:
    """Submit a job and answer with its main output, or with 202 and the job if it outlasts the wait."""
    job = await wait_for_end(backend, request, await submit(backend, request, owner, key), wait)
    if not job.ended and not follow:
        return _accepted(job, backend.settings.root_path)
    return await _result(backend, job)


@router.get(
    "/jobs/{job_id}/result",
    operation_id="getResult",
    response_class=Response,
    responses={200: file_response("The main output."), 303: _GOING_ON},
)
async def get_result(request: Request, backend: Service, job: OwnJob, wait: Wait = None) -> Response:
    """Wait for the job, and answer with its main output or its error."""
    return await _result(backend, await wait_for_end(backend, request, job, wait))


async def _result(backend: Backend, job: Record) -> Response:
    if job.error:
        return problem_response(job.error.model_copy(update={"job_id": job.id}), {"Pellucid-Job-Id": job.id})
    if job.outcome is None:
        names = {"Location": f"{backend.settings.root_path}{job.path}/result", "Pellucid-Job-Id": job.id}
        return Response(status_code=303, headers=names | {"Cache-Control": "no-store"})
    name = next(iter(job.outcome.outputs))
    response = await stream_download(backend, await find_download(backend, job, name))
    response.headers["Content-Location"] = f"{backend.settings.root_path}{job.path}/outputs/{name}"
    return response


@router.post(
    "/jobs", operation_id="createJob", status_code=202, responses={202: _ACCEPTED}, openapi_extra=FORM_BODY
)
async def create_job(
    request: Request, backend: Service, owner: Owner, key: IdempotencyKey = None
) -> Response:
    """Submit a job. Once this answers 202, the job will end, whatever crashes."""
    return _accepted(await submit(backend, request, owner, key), backend.settings.root_path)


def _accepted(job: Record, root: str) -> Response:
    names = {"Location": root + job.path, "Pellucid-Job-Id": job.id}
    return Response(job.public(root).model_dump_json(), 202, names, "application/json")
