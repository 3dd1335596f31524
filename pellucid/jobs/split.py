"""A split job in the store: its input, its plan as zlib's stream, and a blob for each finished part."""

import math
import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from pellucid.formats.reading import read_lazily
from pellucid.jobs.digests import damaged_file
from pellucid.jobs.record import Record
from pellucid.jobs.stores import Store
from pellucid.jobs.work import kept_outputs, main_format, open_description, plan
from pellucid.parts.assembly import Assembly
from pellucid.parts.open_parts import OpenParts
from pellucid.parts.plan_file import load_grids, load_plan
from pellucid.parts.work import Work

_KEPT_SECONDS = 20


def part_blob(job: Record, number: int) -> str:
    """Every attempt under one plan makes the same bytes, so they share the name."""
    return _part_blob(number, len(job.dropped_plans))


def _part_blob(number: int, earlier_plans: int) -> str:
    """Each plan has names of its own, so that erasing a dropped one never touches the parts of the next."""
    return f"part-{number}.{earlier_plans}" if earlier_plans else f"part-{number}"


def dropped_blobs(job: Record) -> Iterator[str]:
    """All that the job's dropped plans may have left in the store."""
    for earlier_plans, dropped in enumerate(job.dropped_plans):
        yield dropped.blob
        yield from (_part_blob(number, earlier_plans) for number in range(dropped.parts))


@contextmanager
def open_work(store: Store, job: Record) -> Iterator[Work]:
    with ExitStack() as stack:
        files = {name: stack.enter_context(store.open_in_place(job.id, name)) for name in job.inputs}
        source = stack.enter_context(
            read_lazily(
                files["image"],
                max_samples=job.max_samples,
                max_in_parts=job.max_in_parts,
                series=job.request.series,
            )
        )
        outputs = kept_outputs(job.request, math.prod(source.shape))
        described = stack.enter_context(
            open_description(job.request, files, job.max_samples, job.max_in_parts)
        )
        yield Work.of(source, plan(job.request), main_format(job.request), outputs, **described)


@contextmanager
def open_assembly(store: Store, job: Record) -> Iterator[Assembly]:
    """Of a job that has been split. Unless it has ended, this network must have made its plan."""
    try:
        text = zlib.decompress(b"".join(store.read(job.id, str(job.plan))))
    except zlib.error:
        raise damaged_file(str(job.plan)) from None
    parts = OpenParts(
        lambda number: store.open_in_place(job.id, part_blob(job, number)),
        lambda number: damaged_file(part_blob(job, number)),
    )
    with open_work(store, job) as work, closing(parts):
        yield Assembly(work, load_grids(text) if job.ended else load_plan(text), parts)


class KeptOpen:
    """The last job's assembly stays open for a while: opening a long clip reads all of its packets."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._stack = ExitStack()
        self._kept: tuple[tuple[str, str | None], Assembly] | None = None
        self._timer: threading.Timer | None = None

    @contextmanager
    def use(self, store: Store, job: Record) -> Iterator[Assembly]:
        """One thread at a time."""
        with self._lock:
            if self._timer is not None:
                self._timer.cancel()
            if self._kept is None or self._kept[0] != (job.id, job.plan):
                self.close()
                self._kept = (job.id, job.plan), self._stack.enter_context(open_assembly(store, job))
            try:
                yield self._kept[1]
            except BaseException:
                self.close()  # A decoder may have been left anywhere.
                raise
            self._timer = threading.Timer(_KEPT_SECONDS, self.close)
            self._timer.daemon = True
            self._timer.start()

    def close(self) -> None:
        with self._lock:
            self._kept = None
            self._stack.close()
