"""What a job will take, and whether it is therefore split. The API and the workers all ask here."""

import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from pellucid.errors import PellucidError
from pellucid.formats import Header, probe
from pellucid.image import Image
from pellucid.jobs.errors import StorageFullError
from pellucid.jobs.request import JobRequest
from pellucid.jobs.stores import Store
from pellucid.jobs.work import kept_outputs, main_format
from pellucid.parts.budget import (
    DEFAULT_BUDGET,
    Limits,
    Sizing,
    check_memory,
    memory_for,
    samples_of,
    size_work,
)
from pellucid.parts.disk import describe_lack, disk_needed
from pellucid.parts.extent import Extent
from pellucid.parts.files import is_masked
from pellucid.parts.several import WHOLE, Several, naming
from pellucid.parts.work import wanted_outputs
from pellucid.pipeline.steps import Step

_BYTES_TO_DECODE = 16


def limits_of_a_job(worker_memory: int | None, max_samples: int, max_in_parts: int) -> Limits:
    """Parts stay small however large the workers are, so that several jobs can share one."""
    return Limits(worker_memory, "PELLUCID_WORKER_MEMORY", max_samples, max_in_parts, DEFAULT_BUDGET)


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
    gaps = gaps or is_masked({**files, "nodata": request.nodata})
    sizing = size_work(header, steps, main_format(request), limits, gaps=gaps)
    # A mask is decoded before it is found to be of another size.
    memory = sizing.memory + _BYTES_TO_DECODE * max([0, *(size - samples_of(header) for size in sizes)])
    check_memory(memory, limits.memory, steps, limits.memory_setting)
    return replace(sizing, memory=memory)


def size_images(
    request: JobRequest,
    steps: Sequence[Step],
    several: Several,
    files: Mapping[str, BinaryIO],
    limits: Limits,
    on_image: Callable[[], object],
) -> tuple[dict[int, int], int]:
    """The budget of each of a file's images, and the memory for any part. One that fits is one part."""
    budgets, memory = {}, 0
    for number, header in several.headers.items():
        on_image()
        with naming(several.listing, number):
            sizing = size_job(request, steps, header, files, limits)
        # A part cannot ask for more memory, if decoding reveals gaps.
        with_gaps = min(memory_for(Extent.of(header), steps, gaps=True), limits.memory or WHOLE)
        budgets[number] = sizing.budget or WHOLE
        memory = max(memory, sizing.memory if sizing.budget else with_gaps)
    return budgets, memory


def memory_for_gaps(steps: Sequence[Step], image: Image, reserved: int) -> int | None:
    """What the job needs instead, if that is more: its header could not tell of gaps that the data marks."""
    needed = memory_for(Extent.of(image), steps, gaps=True)
    return needed if needed > reserved and _may_have_gaps(image) else None


def _may_have_gaps(image: Image) -> bool:
    marked = image.certainty is not None or image.nodata is not None or image.alpha is not None
    return marked or not (np.isfinite(image.data.min()) and np.isfinite(image.data.max()))


def _samples_in(name: str, file: BinaryIO, limits: Limits) -> int:
    try:
        return samples_of(probe(file, max_samples=limits.max_samples, max_in_parts=limits.max_in_parts))
    except PellucidError as error:
        raise type(error)(f"{name}: {error}") from None


def check_disk(
    request: JobRequest, steps: Sequence[Step], store: Store, *headers: Header, is_worker: bool
) -> None:
    """For a job in parts, of these images. A worker also writes the main output to its temporary folder."""
    maps = len(wanted_outputs(steps, kept_outputs(request, sum(map(samples_of, headers))))) - 1
    needs = [disk_needed(header, steps, maps, main_format(request)) for header in headers]
    main, parts = map(sum, zip(*needs, strict=True))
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
