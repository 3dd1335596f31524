"""The examples in the OpenAPI document. They are made from the models, so they cannot go stale."""

from datetime import UTC, datetime, timedelta
from typing import Any

from pellucid.errors import InvalidParameterError, PellucidError, describe_unknown
from pellucid.jobs.errors import Problem
from pellucid.jobs.job import ArrayLink, Job, OutputLink
from pellucid.jobs.request import JobRequest, StepRequest


def example_of(kind: type[PellucidError], detail: str | None = None) -> dict[str, Any]:
    """A problem document for this kind of error."""
    return Problem.of(kind(detail or str(kind.__doc__).splitlines()[0])).model_dump(exclude_none=True)


def _job() -> Job:
    name, created = "3f2a9c0e5b7d4816a0c1e2d3f4a5b6c7", datetime(2026, 1, 5, 9, 30, tzinfo=UTC)
    finished, image = created + timedelta(seconds=1), f"/v1/jobs/{name}/outputs/image"
    before = ArrayLink(preview=f"/v1/jobs/{name}/input/preview", shape=[480, 640], dtype="uint8", axes="YX")
    after = dict(before) | {"preview": f"{image}/preview", "window": [0, 255]}
    return Job(
        id=name,
        status="succeeded",
        progress=1,
        queue_position=None,
        note=None,
        attempts=1,
        created_at=created,
        started_at=created,
        finished_at=finished,
        expires_at=finished + timedelta(days=1),
        request=JobRequest(
            steps=[StepRequest(method="steerable", params={"sigma": 10})], filename="noisy.png"
        ),
        report={"method": "steerable", "params": {"sigma": 10}, "axes": "YX", "warnings": [], "seconds": 0.1},
        error=None,
        outputs={"image": OutputLink(**after, href=image, media_type="image/png", size=98304, kind="image")},
        input=before,
        callback=None,
    )


#: By the name of the schema.
EXAMPLES = {
    "Job": _job().model_dump(mode="json"),
    "Problem": example_of(InvalidParameterError, describe_unknown("method", "pach", ["auto", "patch"])),
}
