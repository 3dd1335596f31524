"""What a job will take, as far as its input's header tells, and whether it is therefore split."""

import shutil
import tempfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pellucid.formats import Header, find_format
from pellucid.jobs.errors import StorageFullError
from pellucid.jobs.request import JobRequest
from pellucid.jobs.stores import Store
from pellucid.jobs.work import MEMORY_SETTING, kept_outputs, main_format
from pellucid.parts.budget import check_memory, choose_budget, estimate_memory, samples_of
from pellucid.parts.disk import describe_lack, disk_needed
from pellucid.parts.files import check_whole_size
from pellucid.parts.work import wanted_outputs
from pellucid.pipeline.steps import Step


@dataclass(frozen=True)
class Sizing:
    #: What a worker must set aside, for the job or for each of its parts.
    memory: int
    #: None if it is not split.
    budget: int | None


def size_job(
    request: JobRequest,
    steps: Sequence[Step],
    header: Header,
    inputs: Collection[str],
    max_samples: int,
    worker_memory: int | None,
) -> Sizing:
    """Raises if it fits a worker neither whole nor in parts."""
    gaps = "mask" in inputs or "certainty" in inputs or request.nodata is not None
    needed = estimate_memory(steps, samples_of(header), gaps=gaps)
    budget = choose_budget(header, steps, main_format(request), worker_memory, gaps=gaps)
    if budget is None:
        check_whole_size(header, steps, max_samples)
        check_memory(needed, worker_memory, steps, MEMORY_SETTING)
    return Sizing(min(needed, budget or needed), budget)


def check_disk(
    request: JobRequest, steps: Sequence[Step], header: Header, store: Store, *, is_worker: bool
) -> None:
    """For a job in parts. A worker also writes the main output to its temporary folder."""
    maps = len(wanted_outputs(steps, kept_outputs(request, samples_of(header)))) - 1
    main, parts = disk_needed(
        header, maps, stays_clip=(main_format(request) or find_format(header.format)).is_clip
    )
    places = {"the service's store": (main + parts, store.free_bytes())}
    if is_worker:
        places["the worker's temporary folder (TMPDIR)"] = (
            main,
            shutil.disk_usage(tempfile.gettempdir()).free,
        )
    for place, (needed, free) in places.items():
        if free is not None and needed > free:
            remedy = "Delete finished jobs, or name fewer `outputs`."
            raise StorageFullError(f"{describe_lack(needed, free, place)} {remedy}", retry_after=60)
