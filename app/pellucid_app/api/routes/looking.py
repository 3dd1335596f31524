"""Looking at a job's input and outputs."""

import hashlib
from dataclasses import replace
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field

from pellucid.jobs.record import Record, StoredArray
from pellucid_app.api.backend import Backend, Service
from pellucid_app.api.jobs import previews
from pellucid_app.api.jobs.downloads import CACHE_CONTROL, is_unchanged
from pellucid_app.api.jobs.previews import View
from pellucid_app.api.jobs.renditions import find_output, outcome_of
from pellucid_app.api.openapi import Responses, binary, headers
from pellucid_app.api.routes import outputs

router = APIRouter(prefix=outputs.router.prefix, tags=["outputs"], responses=outputs.router.responses)

_PICTURE: Responses = {200: {"description": "The slice.", **binary("image/png"), **headers("ETag")}}
_PIECE: Responses = {200: {"description": "The piece.", **binary("image/tiff")}}
_FAR = 2**31


class Samples(BaseModel):
    """The channels or components at one position. Null is missing."""

    input: list[float | None]
    outputs: dict[str, list[float | None]] = Field(description="Those that have a value for each position.")


async def _position(
    t: Annotated[int | None, Query(ge=0, description="The frame. By default the middle one.")] = None,
    z: Annotated[int | None, Query(ge=0, description="The slice. By default the middle one.")] = None,
    x: Annotated[int, Query(ge=0, le=_FAR, description="The column, or a region's first.")] = 0,
    y: Annotated[int, Query(ge=0, le=_FAR, description="The row, or a region's first.")] = 0,
) -> View:
    index = {letter: at for letter, at in {"T": t, "Z": z}.items() if at is not None}
    return View(index, {"Y": slice(y, y + 1), "X": slice(x, x + 1)})


Position = Annotated[View, Depends(_position)]


async def _region(
    corner: Position,
    width: Annotated[int | None, Query(ge=1, le=_FAR, description="By default up to the edge.")] = None,
    height: Annotated[int | None, Query(ge=1, le=_FAR, description="By default up to the edge.")] = None,
) -> View:
    top, left = corner.box["Y"].start, corner.box["X"].start
    return replace(
        corner, box={"Y": slice(top, height and top + height), "X": slice(left, width and left + width)}
    )


Region = Annotated[View, Depends(_region)]


async def _picture(
    region: Region,
    c: Annotated[int | None, Query(ge=0, description="One channel or component, to show alone.")] = None,
    size: Annotated[int, Query(ge=1, le=16384, description="The longest side. None is enlarged.")] = 1024,
    low: Annotated[
        float | None, Query(allow_inf_nan=False, description="The value to show as black.")
    ] = None,
    high: Annotated[
        float | None, Query(allow_inf_nan=False, description="The value to show as white.")
    ] = None,
    channels: Annotated[
        str | None,
        Query(pattern="^[0-9]{1,5}(,[0-9]{1,5}){0,2}$", description="Up to three to show, as in 0,2."),
    ] = None,
) -> View:
    index = {**region.index, **({} if c is None else {"C": c})}
    shown = [*map(int, channels.split(","))] if channels else []
    return replace(region, index=index, size=size, window=(low, high), channels=shown)


Picture = Annotated[View, Depends(_picture)]


@router.get(
    "/outputs/{name}/preview", operation_id="previewOutput", response_class=Response, responses=_PICTURE
)
async def preview_output(
    request: Request, backend: Service, job: outputs.ShownJob, name: outputs.Name, view: Picture
) -> Response:
    """A PNG for people, of any slice or region, whatever the format."""
    return await _preview(request, backend, job, find_output(job, name), view)


@router.get("/input/preview", operation_id="previewInput", response_class=Response, responses=_PICTURE)
async def preview_input(request: Request, backend: Service, job: outputs.ShownJob, view: Picture) -> Response:
    """A PNG of the input, on the same scale of brightness as that of the restored image."""
    return await _preview(request, backend, job, outcome_of(job).input, view)


@router.get("/input/piece", operation_id="getInputPiece", response_class=Response, responses=_PIECE)
async def get_piece(backend: Service, job: outputs.ShownJob, view: Region) -> Response:
    """A region of the input, with two frames and slices on each side, as an exact TIFF."""
    work = partial(previews.piece_of_input, backend.store, job, view)
    return Response(
        await backend.heavy(job.owner, object(), previews.cost_of_piece(backend.store, job), work),
        media_type="image/tiff",
    )


@router.get("/samples", operation_id="getSamples")
async def get_samples(backend: Service, job: outputs.ShownJob, view: Position) -> Samples:
    """The exact values of the input and the outputs at one position of the outputs' grid."""
    outcome, read = outcome_of(job), partial(previews.samples_at, backend.store, job, view=view)

    def work() -> Samples:
        placed = {
            name: array for name, array in outcome.outputs.items() if array.axes and array.kind != "psf"
        }
        return Samples(
            input=read(outcome.input), outputs={name: read(array) for name, array in placed.items()}
        )

    return await backend.heavy(job.owner, object(), 0, work)


async def _preview(
    request: Request, backend: Backend, job: Record, array: StoredArray, view: View
) -> Response:
    asked = hashlib.sha256(repr((view, job.request.series)).encode()).hexdigest()[:16]
    etag = f'"{job.id}-{array.start}-{asked}"'
    names = {"ETag": etag, "Cache-Control": CACHE_CONTROL}
    if is_unchanged(request, etag):
        return Response(status_code=304, headers=names)
    work = partial(previews.render_preview, backend.store, job, array, view)
    picture = await backend.heavy(job.owner, etag, previews.cost_of(backend.store, job, array, view), work)
    return Response(picture, 200, names, "image/png")
