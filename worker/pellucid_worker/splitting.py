"""The tasks of a large job: fetching its source, planning it, restoring a part, and the assembly."""

import io
import json
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

from pellucid.formats import Header
from pellucid.jobs.assembling import describe_arrays, write_output
from pellucid.jobs.record import Outcome, Record
from pellucid.jobs.results import attempt_blobs, store_file
from pellucid.jobs.sizing import check_disk, limits_of_a_job, size_images, size_job
from pellucid.jobs.sources import open_source
from pellucid.jobs.split import KeptOpen, PlannedImage, dropped_blobs, open_job, part_blob
from pellucid.jobs.stores import Store
from pellucid.jobs.stores.base import scratch_file
from pellucid.jobs.work import image_among, main_format, main_output
from pellucid.parts.budget import Limits, Sizing
from pellucid.parts.files import check_target, header_of
from pellucid.parts.outgrowing import sizing_in_parts
from pellucid.parts.plan import make_plan
from pellucid.parts.plan_file import dump_plan
from pellucid.parts.restoring import restore_part
from pellucid.parts.several import Several, naming
from pellucid.pipeline.steps import Step
from pellucid_worker.heartbeat import Heartbeat
from pellucid_worker.resources import Resources

# The share of the job's progress bar for fetching a source.
_FETCHING_SHARE = 0.015
_kept_open = KeptOpen()


def fetch_input(resources: Resources, job: Record, heartbeat: Heartbeat) -> int:
    """Copy a pending source into the store, and return its bytes."""
    assert job.pending is not None
    opening = open_source(
        str(job.request.source), job.pending, resources.store, resources.settings.s3_endpoint_url
    )
    with scratch_file() as file:
        with opening as found:
            most = found.size or job.pending.max_bytes
            found.copy(file, lambda count: heartbeat.persevere(_FETCHING_SHARE * min(count / most, 1)))
        return resources.store.put(job.id, "image", file)


def limits_of(job: Record) -> Limits:
    return limits_of_a_job(job.largest, job.max_samples, job.max_in_parts)


def header_in(store: Store, job: Record) -> Header:
    with ExitStack() as stack:
        files = {name: stack.enter_context(store.open_in_place(job.id, name)) for name in job.inputs}
        image, request = image_among(job.request, files), job.request
        return header_of(image, request.axes, request.series, job.max_samples, job.max_in_parts)


def size_with(store: Store, job: Record, steps: Sequence[Step], header: Header | None = None) -> Sizing:
    """How the job would be sized with these steps."""
    with ExitStack() as stack:
        files = {name: stack.enter_context(store.open_in_place(job.id, name)) for name in job.inputs}
        header = header or header_in(store, job)
        return size_job(job.request, steps, header, files, limits_of(job), gaps=job.gaps)


def store_plan(
    store: Store, job: Record, budget: int, advance: Callable[[float], None]
) -> tuple[str, int, int]:
    """The blob's name, the number of parts, and its bytes."""
    with open_job(store, job) as opened, opened.work(job.request.series, is_piece=False) as work:
        check_target(work, main_format(job.request))
        size = partial(size_with, store, job)
        plan = make_plan(work, budget, advance, lambda steps: bool(sizing_in_parts(size, steps)))
    return _stored(store, job, dump_plan(plan), len(plan))


def store_plans(store: Store, job: Record, heartbeat: Heartbeat) -> tuple[str, int, int]:
    """As `store_plan`, for all the images of a file. One that fits in memory is one part."""
    with open_job(store, job) as opened:
        limits, steps = limits_of(job), opened.steps
        several = Several.checked(opened.source, opened.main, steps, opened.described, limits)
        on_image = partial(heartbeat.persevere, 0)
        budgets, memory = size_images(job.request, steps, several, opened.files, limits, on_image)
        heartbeat.grow(memory)
        check_disk(job.request, steps, store, *several.headers.values(), is_worker=True)
        images, parts = [], 0
        for number, budget in budgets.items():
            heartbeat.persevere(0)
            with naming(several.listing, number), opened.work(number, is_piece=True) as work:
                check_target(work, main_format(job.request))
                plan = make_plan(work, budget, heartbeat.advance)
            images.append(PlannedImage(number, parts, dump_plan(plan).decode()))
            parts += len(plan)
    return _stored(store, job, json.dumps(images).encode(), parts)


def _stored(store: Store, job: Record, plan: bytes, parts: int) -> tuple[str, int, int]:
    name = f"{job.fence}.plan"
    return name, parts, store.put(job.id, name, io.BytesIO(zlib.compress(plan)))


def input_size(store: Store, job: Record) -> int:
    return sum(store.size(job.id, name) for name in job.inputs)


def erase_dropped_plans(store: Store, job: Record, heartbeat: Heartbeat) -> None:
    for name in dropped_blobs(job):
        heartbeat.persevere(0)
        store.remove(job.id, name)


def store_part(store: Store, job: Record, number: int, advance: Callable[[float], None]) -> int:
    with _kept_open.use(store, job) as opened, scratch_file() as file:
        assembly, own = opened.locate(number)
        restore_part(assembly.work, assembly.plan, own, file, advance)
        return store.put(job.id, part_blob(job, number), file)


def assemble(store: Store, job: Record, heartbeat: Heartbeat) -> tuple[Outcome, int]:
    _kept_open.close()
    with open_job(store, job) as opened, scratch_file() as file:
        encoded, reporter = write_output(opened, main_output(job.request), file, heartbeat.persevere)
        report = reporter()
        main = store_file(store, job.id, attempt_blobs(job)[0], file, encoded)
        report["warnings"] += main.warnings
        outputs, before = describe_arrays(opened.assembly(), main.format)
    outcome = Outcome(
        report=report, main=main, arrays_blob=str(job.plan), outputs=outputs, input=before, in_parts=True
    )
    return outcome, main.size
