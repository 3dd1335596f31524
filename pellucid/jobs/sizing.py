"""What a job will take, as far as its input's header tells, and whether it is therefore split."""

import shutil
import tempfile
from collections.abc import Collection, Sequence

from pellucid.formats import Header
from pellucid.jobs.errors import StorageFullError
from pellucid.jobs.request import JobRequest
from pellucid.jobs.stores import Store
from pellucid.jobs.work import MEMORY_SETTING, kept_outputs, main_format
from pellucid.parts.budget import DEFAULT_BUDGET, Limits, Sizing, samples_of, size_work
from pellucid.parts.disk import describe_lack, disk_needed
from pellucid.parts.work import wanted_outputs
from pellucid.pipeline.steps import Step


def size_job(
    request: JobRequest,
    steps: Sequence[Step],
    header: Header,
    inputs: Collection[str],
    max_samples: int,
    worker_memory: int | None,
    gaps: bool = False,
) -> Sizing:
    """Raises if it fits a worker neither whole nor in parts."""
    gaps = gaps or "mask" in inputs or "certainty" in inputs or request.nodata is not None
    limits = Limits(worker_memory, MEMORY_SETTING, max_samples)
    return size_work(header, steps, main_format(request), limits, DEFAULT_BUDGET, gaps=gaps)


def check_disk(
    request: JobRequest, steps: Sequence[Step], header: Header, store: Store, *, is_worker: bool
) -> None:
    """For a job in parts. A worker also writes the main output to its temporary folder."""
    maps = len(wanted_outputs(steps, kept_outputs(request, samples_of(header)))) - 1
    main, parts = disk_needed(header, maps, main_format(request))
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
