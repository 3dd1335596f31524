"""A split job in the store: its input, its plan as zlib's stream, and a blob for each finished part."""

import json
import math
import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from pellucid.formats.contents import Series
from pellucid.formats.opening import open_source
from pellucid.formats.reading import Header, probe, read_lazily
from pellucid.jobs.digests import damaged_file
from pellucid.jobs.record import Record
from pellucid.jobs.stores import Store
from pellucid.jobs.work import image_among, kept_outputs, main_format, open_description, plan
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


class OpenJob:
    """A job's files, and the work on each of its images. Only the one that was last asked for is open."""

    def __init__(self, store: Store, job: Record, stack: ExitStack) -> None:
        self._store, self._job, self.steps = store, job, plan(job.request)
        self.files = {name: stack.enter_context(store.open_in_place(job.id, name)) for name in job.inputs}
        self.source = stack.enter_context(open_source(image_among(job.request, self.files), job.max_samples))
        self.described = stack.enter_context(
            open_description(job.request, self.files, job.max_samples, job.max_in_parts)
        )
        self._of_the_image = stack.enter_context(ExitStack())
        self._open: dict[Series, Assembly] = {}

    @contextmanager
    def work(self, series: Series, *, is_piece: bool) -> Iterator[Work]:
        job, source = self._job, replace(self.source, in_pieces=is_piece)
        with read_lazily(
            source, max_samples=job.max_samples, max_in_parts=job.max_in_parts, series=series
        ) as lazy:
            outputs = kept_outputs(job.request, math.prod(lazy.shape))
            yield Work.of(lazy, self.steps, main_format(job.request), outputs, **self.described)

    @cached_property
    def images(self) -> dict[Series, "PlannedImage"]:
        """Of a job that has been split."""
        try:
            text = zlib.decompress(b"".join(self._store.read(self._job.id, str(self._job.plan))))
        except zlib.error:
            raise damaged_file(str(self._job.plan)) from None
        if not text.startswith(b"["):
            return {self._job.request.series: PlannedImage(None, 0, text.decode())}
        return {each[0]: PlannedImage(*each) for each in json.loads(text)}

    @property
    def is_several(self) -> bool:
        return next(iter(self.images.values())).series is not None

    @cached_property
    def main(self) -> Header:
        return probe(self.source, max_samples=self._job.max_samples, max_in_parts=self._job.max_in_parts)

    def assembly(self, series: Series = None) -> Assembly:
        """By default the main image's. Unless the job has ended, this release must have made its plan."""
        if not self.is_several:
            series = next(iter(self.images))
        elif not isinstance(series, int):
            series = self.main.listing.chosen
        if series not in self._open:
            self._open.clear()
            self._of_the_image.close()
            job, image = self._job, self.images[series]
            parts = OpenParts(
                lambda number: self._store.open_in_place(job.id, part_blob(job, image.first_part + number)),
                lambda number: damaged_file(part_blob(job, image.first_part + number)),
            )
            work = self._of_the_image.enter_context(self.work(series, is_piece=self.is_several))
            self._of_the_image.callback(parts.close)
            self._open[series] = Assembly(
                work, (load_grids if job.ended else load_plan)(image.plan.encode()), parts
            )
        return self._open[series]

    def locate(self, part: int) -> tuple[Assembly, int]:
        """The image that has one of the job's parts, and the part's number there."""
        series, image = [each for each in self.images.items() if each[1].first_part <= part][-1]
        return self.assembly(series), part - image.first_part


class PlannedImage(NamedTuple):
    """A job with several images stores a list of these, and any other its one plan."""

    series: int | None
    first_part: int
    plan: str


@contextmanager
def open_job(store: Store, job: Record) -> Iterator[OpenJob]:
    with ExitStack() as stack:
        yield OpenJob(store, job, stack)


@contextmanager
def open_assembly(store: Store, job: Record) -> Iterator[Assembly]:
    with open_job(store, job) as opened:
        yield opened.assembly(job.request.series)


class KeptOpen:
    """The last job stays open for a while: opening a long clip reads all of its packets."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._stack = ExitStack()
        self._kept: tuple[tuple[str, str | None, bool], OpenJob] | None = None
        self._timer: threading.Timer | None = None

    @contextmanager
    def use(self, store: Store, job: Record) -> Iterator[OpenJob]:
        """One thread at a time."""
        with self._lock:
            if self._timer is not None:
                self._timer.cancel()
            if self._kept is None or self._kept[0] != (job.id, job.plan, job.ended):
                self.close()
                self._kept = (job.id, job.plan, job.ended), self._stack.enter_context(open_job(store, job))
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
