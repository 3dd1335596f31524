"""One image of a job that has restored several."""

from functools import partial
from threading import Condition

from cachetools import TTLCache, cached

from pellucid.errors import InvalidParameterError
from pellucid.jobs.assembling import describe_arrays
from pellucid.jobs.record import Record, StoredArray
from pellucid.jobs.stored import MOST_BYTES_IN_PARTS, decoding_cost, kept_open
from pellucid.jobs.stores import Store
from pellucid_app.api.backend import Backend
from pellucid_app.api.jobs.renditions import outcome_of


async def with_one_image(backend: Backend, job: Record, series: str | None) -> Record:
    """The job as if it had been asked for this image alone, but for its `main` file."""
    if series is None:
        return job
    outcome = outcome_of(job)
    if not outcome.series:
        if series not in ("main", str(job.request.series)):
            raise InvalidParameterError("The job has only one image. Leave `series` out.")
        return job
    numbers = {str(number): number for number in outcome.series} | {"main": outcome.report["series"]}
    if series not in numbers:
        raise InvalidParameterError(
            f"series is {series[:40]!r}, but the job has no such image. Its report lists them in `images`."
        )
    if (number := numbers[series]) != numbers["main"]:
        work = partial(_arrays, backend.store, job, number)
        outputs, given = await backend.heavy(
            job.owner, (job.id, number), min(decoding_cost(job, outcome), MOST_BYTES_IN_PARTS), work
        )
        outcome = outcome.model_copy(update={"outputs": outputs, "input": given})
    return job.model_copy(
        update={"outcome": outcome, "request": job.request.model_copy(update={"series": number})}
    )


@cached(
    TTLCache(maxsize=256, ttl=600), key=lambda store, job, number: (job.id, number), condition=Condition()
)
def _arrays(store: Store, job: Record, number: int) -> tuple[dict[str, StoredArray], StoredArray]:
    with kept_open.use(store, job) as opened:
        return describe_arrays(opened.assembly(number), outcome_of(job).main.format)
