"""A noise profile that comes with a request."""

from collections.abc import Mapping

from pellucid.jobs.request import JobRequest, StepRequest
from pellucid.profiled_steps import with_profile
from pellucid.profiles import NoiseProfile


def request_with_profile(request: JobRequest, profile: NoiseProfile | None) -> JobRequest:
    """With the profile in its steps, so that the job's record holds all that a worker needs."""
    for step in request.steps:
        # For its plainer errors. Text is left to be refused: a service must never take it for a path.
        if isinstance(own := step.params.get("profile"), Mapping):
            NoiseProfile.of(own)
    steps = with_profile([dict(step) for step in request.steps], profile)
    return request.model_copy(update={"steps": [StepRequest(**step) for step in steps]})
