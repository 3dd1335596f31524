"""What a job will take, as far as its input's header tells, and whether it is therefore split."""

import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import BinaryIO

from pellucid.errors import PellucidError
from pellucid.formats import Header, probe
from pellucid.jobs.errors import StorageFullError
from pellucid.jobs.request import JobRequest
from pellucid.jobs.stores import Store
from pellucid.jobs.work import kept_outputs, main_format
from pellucid.parts.budget import DEFAULT_BUDGET, Limits, Sizing, check_memory, samples_of, size_work
from pellucid.parts.disk import describe_lack, disk_needed
from pellucid.parts.work import wanted_outputs
from pellucid.pipeline.steps import Step

_BYTES_TO_DECODE = 16


def size_job(
    request: JobRequest,
    steps: Sequence[Step],
    header: Header,
    files: Mapping[str, BinaryIO],
    limits: Limits,
    *,
    gaps: bool = False,
) -> Sizing:
    """Raises if it fits a worker neither whole nor in parts. `header` is that of the file `image`."""
    sizes = [
        _samples_in(name, file, limits) for name, file in files.items() if name not in ("image", "beside")
    ]
    gaps = gaps or "mask" in files or "certainty" in files or request.nodata is not None
    sizing = size_work(header, steps, main_format(request), limits, DEFAULT_BUDGET, gaps=gaps)
    # A mask is decoded before it is found to be of another size.
    memory = sizing.memory + _BYTES_TO_DECODE * max([0, *(size - samples_of(header) for size in sizes)])
    check_memory(memory, limits.memory, steps, limits.memory_setting)
    return replace(sizing, memory=memory)


def _samples_in(name: str, file: BinaryIO, limits: Limits) -> int:
    try:
        return samples_of(probe(file, max_samples=limits.max_samples, max_in_parts=limits.max_in_parts))
    except PellucidError as error:
        raise type(error)(f"{name}: {error}") from None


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
