"""One attempt at one job, or at a task of a split one: claim, decode, compute, encode, store, record."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial

from structlog.contextvars import bound_contextvars

from pellucid.errors import CancelledError, PellucidError, TooLargeError
from pellucid.jobs.digests import check_whole, open_checked
from pellucid.jobs.errors import InternalError, PassingError, Problem
from pellucid.jobs.logs import log
from pellucid.jobs.record import Outcome, Record
from pellucid.jobs.results import attempt_blobs, store_result
from pellucid.jobs.sizing import check_disk, memory_for_gaps
from pellucid.jobs.work import (
    load_input,
    load_training,
    main_output,
    output_kinds,
    plan,
)
from pellucid.parts.budget import Sizing
from pellucid.parts.outgrowing import run_while_it_fits
from pellucid.parts.plan_file import planned_by
from pellucid.parts.several import are_all_restored
from pellucid.pipeline.steps import Step
from pellucid_worker import splitting
from pellucid_worker.heartbeat import Heartbeat
from pellucid_worker.resources import Resources

# The parts of the progress bar that are for decoding and for encoding.
_DECODING_SHARE = _ENCODING_SHARE = 0.05
# A job waits about a quarter of an hour in all for a store that fails, and then fails with its error.
_MOST_STALLS = 60
_LONGEST_STALL_SECONDS = 15
# How long a finished result waits for Redis. After that the lease runs out, and the job runs again.
_REDIS_PATIENCE_SECONDS = 300


def run_next_job(resources: Resources, task: str) -> bool:
    """Claim a job, and see it to an end or back into the queue. False if there was none for this worker."""
    try:
        job = None if resources.drain_notice.exists() else resources.leases.claim(task)
    except PassingError as error:
        log.warning("Could not claim a job", cause=str(error))
        return False
    if job is not None:
        with bound_contextvars(job_id=job.id, attempt=job.attempts, **_task_of(job)):
            started = time.monotonic()
            log.debug("Job started")
            ending = _attempt(resources, job)
            log.info(f"Job {ending}", seconds=round(time.monotonic() - started, 3))
    return job is not None


def _task_of(job: Record) -> dict[str, int]:
    return {} if job.part is None else {"part": job.part}


def _attempt(resources: Resources, job: Record) -> str:
    try:
        with Heartbeat(resources, job) as heartbeat:
            ending, record = _work(resources, job, heartbeat)
    except Exception as error:
        _discard_blobs(resources, job)
        return _settle_error(resources, job, error)
    recorded = _insist(resources, record)
    if recorded is False:
        _discard_blobs(resources, job)
    return ending if recorded else "stopped"


def _work(resources: Resources, job: Record, heartbeat: Heartbeat) -> tuple[str, Callable[[], bool]]:
    """Do what was claimed. Returns a word for how it ended, and the write that records that."""
    leases, store, steps = resources.leases, resources.store, plan(job.request)
    if job.part is not None and job.network != planned_by():
        # The plan is not read, since another release's findings may no longer decode.
        return "queued to be planned again", partial(leases.drop_plan, job, splitting.input_size(store, job))
    if job.part is not None and job.part == job.parts:
        return "succeeded", partial(leases.succeed, job, *splitting.assemble(store, job, heartbeat))
    if job.part is not None:
        size = splitting.store_part(store, job, job.part, heartbeat.advance)
        return "advanced by a part", partial(leases.finish_part, job, size)
    splitting.erase_dropped_plans(store, job, heartbeat)
    fetched = splitting.fetch_input(resources, job, heartbeat) if job.pending else 0
    sizing = _sizing(resources, job, steps, heartbeat)
    if sizing is not None and not sizing.budget:
        made = _compute(resources, job, steps, heartbeat, sizing.memory)
        if not isinstance(made, Sizing):
            return "succeeded", partial(leases.succeed, job, made[0], made[1] + fetched)
        heartbeat.grow((sizing := made).memory)
        check_disk(job.request, steps, store, splitting.header_in(store, job), is_worker=True)
    blob, parts, size = (
        splitting.store_plan(store, job, sizing.budget, heartbeat.advance)
        if sizing and sizing.budget
        else splitting.store_plans(store, job, heartbeat)
    )
    return "split", partial(leases.split, job, blob, parts, size + fetched, planned_by())


def _sizing(resources: Resources, job: Record, steps: Sequence[Step], heartbeat: Heartbeat) -> Sizing | None:
    """The API's, unless it has not seen the input or counted on a larger worker than there is.

    It never depends on this worker, which hands the job on if it is too small for it.
    None is for a file whose images are all to be restored, each with a size of its own.
    """
    store, request, sizing = resources.store, job.request, Sizing(job.memory, job.budget)
    is_void = job.unsized or job.memory > job.largest
    if not is_void and not job.budget:
        return sizing
    for name, digest in job.digests.items():
        check_whole(store, job.id, name, digest, partial(heartbeat.persevere, 0))
    header = splitting.header_in(store, job)
    if are_all_restored(header, request.series, steps, [main_output(request)]):
        return None
    if is_void:
        sizing = splitting.size_with(store, job, steps, header)
        heartbeat.grow(sizing.memory)
    if sizing.budget:
        check_disk(request, steps, store, header, is_worker=True)
    return sizing


def _compute(
    resources: Resources, job: Record, steps: Sequence[Step], heartbeat: Heartbeat, memory: int
) -> tuple[Outcome, int] | Sizing:
    """A sizing says that the steps which `auto` chooses must be done in parts."""
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(open_checked(resources.store, job.id, name, job.digests.get(name)))
            for name in job.inputs
        }
        image = load_input(job.request, files, job.max_samples)
        training = load_training(files, job.max_samples)
    if needed := memory_for_gaps(steps, image, memory):
        heartbeat.grow(needed, gaps=True)
    advance, computing_share = heartbeat.advance, 1 - _DECODING_SHARE - _ENCODING_SHARE
    result = run_while_it_fits(
        image,
        steps,
        lambda done: advance(_DECODING_SHARE + done * computing_share),
        training,
        partial(splitting.size_with, resources.store, job),
        splitting.limits_of(job).budget,
    )
    if isinstance(result, Sizing):
        return result
    return store_result(resources.store, job, image, result, output_kinds(steps, result, job.request.outputs))


def _settle_error(resources: Resources, job: Record, error: Exception) -> str:
    if isinstance(error, CancelledError):
        return "stopped"
    if isinstance(error, PassingError) and job.stalls < _MOST_STALLS:
        log.warning("The store failed", cause=str(error))
        delay = min(2**job.stalls, _LONGEST_STALL_SECONDS)
        _insist(
            resources, lambda: resources.leases.release(job, f"It is waiting for the store. {error}", delay)
        )
        return "postponed"
    problem = Problem.of(_stated(error))
    return (
        f"failed: {problem.code}"
        if _insist(resources, lambda: resources.leases.fail(job, problem))
        else "stopped"
    )


def _stated(error: Exception) -> PellucidError:
    if isinstance(error, PellucidError):
        return error
    if isinstance(error, MemoryError):
        return TooLargeError("The worker ran out of memory. Crop or split the input, or use a leaner method.")
    log.error("The job hit a fault in Pellucid", exc_info=error)
    return InternalError(
        f"The job hit a fault in Pellucid ({type(error).__name__}). The worker's log has the details under "
        "the job's id; please report them. Another method may work."
    )


def _insist(resources: Resources, write: Callable[[], bool]) -> bool | None:
    """Repeat a write until Redis takes it. None means that it is unknown whether Redis did."""
    give_up = time.monotonic() + _REDIS_PATIENCE_SECONDS
    while True:
        try:
            return write()
        except PassingError:
            if resources.must_leave() or time.monotonic() > give_up:
                return None
            time.sleep(0.25)


def _discard_blobs(resources: Resources, job: Record) -> None:
    with suppress(PassingError):  # They go with the job's other blobs when it expires.
        for name in attempt_blobs(job):
            resources.store.remove(job.id, name)
