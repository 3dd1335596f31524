"""A point-spread function that comes as a file."""

from pellucid.errors import InvalidParameterError
from pellucid.formats import Source
from pellucid.formats.given import take_params
from pellucid.jobs.request import JobRequest, StepRequest


def with_psf(request: JobRequest, file: Source | None, *, from_paths: bool = False) -> JobRequest:
    """With the file's numbers in each step that deblurs. With `from_paths`, a step may name a file itself."""
    if file is not None and not any(map(_deblurs, request.steps)):
        raise InvalidParameterError("A psf is for the method deblur. Choose that method, or leave it out.")
    steps, shared = [], {} if file is None else take_params({"psf": file})
    for step in request.steps:
        params = step.params | shared if _deblurs(step) else step.params
        if from_paths and isinstance(path := params.get("psf"), str):
            params = take_params(params | {"psf": path.removeprefix("@")})
        steps.append(StepRequest(method=step.method, params=params))
    return request.model_copy(update={"steps": steps})


def _deblurs(step: StepRequest) -> bool:
    return step.method.strip().lower() == "deblur"
