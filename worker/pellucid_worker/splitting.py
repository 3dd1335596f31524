"""The tasks of a large job: fetching its source, planning it, restoring a part, and the assembly."""

import io
import math
import zlib
from collections.abc import Callable

from pellucid import formats
from pellucid.formats.lazy import LazyImage, Region, sides
from pellucid.formats.outputs import default_format
from pellucid.formats.samples import rises
from pellucid.jobs.record import Outcome, Record, StoredArray, StoredFile
from pellucid.jobs.results import attempt_blobs, store_file
from pellucid.jobs.sources import open_source
from pellucid.jobs.split import KeptOpen, dropped_blobs, open_assembly, open_work, part_blob
from pellucid.jobs.stores import Store
from pellucid.jobs.stores.base import scratch_file
from pellucid.jobs.work import encoding_of, main_format
from pellucid.parts.assembly import Assembly
from pellucid.parts.files import check_target
from pellucid.parts.plan import make_plan
from pellucid.parts.plan_file import dump_plan
from pellucid.parts.restoring import restore_part
from pellucid.parts.views import window_of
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


def store_plan(
    store: Store, job: Record, budget: int, advance: Callable[[float], None]
) -> tuple[str, int, int]:
    """The blob's name, the number of parts, and its bytes."""
    with open_work(store, job) as work:
        check_target(work, main_format(job.request))
        plan = make_plan(work, budget, advance)
    name = f"{job.fence}.plan"
    return name, len(plan), store.put(job.id, name, io.BytesIO(zlib.compress(dump_plan(plan))))


def input_size(store: Store, job: Record) -> int:
    return sum(store.size(job.id, name) for name in job.inputs)


def erase_dropped_plans(store: Store, job: Record, heartbeat: Heartbeat) -> None:
    for name in dropped_blobs(job):
        heartbeat.persevere(0)
        store.remove(job.id, name)


def store_part(store: Store, job: Record, number: int, advance: Callable[[float], None]) -> int:
    with _kept_open.use(store, job) as assembly, scratch_file() as file:
        restore_part(assembly.work, assembly.plan, number, file, advance)
        return store.put(job.id, part_blob(job, number), file)


def assemble(store: Store, job: Record, heartbeat: Heartbeat) -> tuple[Outcome, int]:
    _kept_open.close()
    with open_assembly(store, job) as assembly, scratch_file() as file:
        total, done = sum(math.prod(layer.shape) for layer in assembly.work.layers), 0

        def count(region: Region) -> None:
            nonlocal done
            heartbeat.persevere(min(done / total, 0.99))
            done += math.prod(sides(region))

        target = main_format(job.request) or default_format(assembly.outline(), "image", None)
        encoded = assembly.write("image", target, file, encoding_of(job.request), count)
        blob = attempt_blobs(job)[0]
        main = store_file(store, job.id, blob, file, encoded)
        return _outcome(job, assembly, main), main.size


def _outcome(job: Record, assembly: Assembly, main: StoredFile) -> Outcome:
    outline, source, report = assembly.outline(), assembly.work.source, assembly.report()
    outputs: dict[str, StoredArray] = {}
    for name, output in assembly.outputs.items():
        kind = outline.kinds[name]
        target = default_format(outline, name, kind) if outputs else formats.find_format(main.format)
        outputs[name] = _described(output, len(outputs), kind, window_of(output, kind, source.image), target)
    # Before and after must be shown alike.
    before = _described(source, len(outputs), "image", outputs["image"].window, formats.FORMATS["npy"])
    report["warnings"] += main.warnings
    return Outcome(
        report=report, main=main, arrays_blob=str(job.plan), outputs=outputs, input=before, in_parts=True
    )


def _described(
    lazy: LazyImage, number: int, kind: str, window: tuple[float, float], target: formats.Format
) -> StoredArray:
    return StoredArray(
        start=number,
        stop=number,
        shape=list(lazy.shape),
        dtype=lazy.image.data.dtype.name,
        axes=str(lazy.image.axes),
        kind=kind,
        window=window,
        rises=rises(lazy.image),
        format=target.name,
        media_type=target.media_type,
    )
