"""From a file to its result: whole where that fits, and else in parts."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from pellucid import formats
from pellucid.axes import check_axes
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.developing import DEVELOP, lacks_developing
from pellucid.formats import Format, Header, Source
from pellucid.formats.contents import Series
from pellucid.formats.lazy import blank
from pellucid.formats.reading import read_lazily
from pellucid.parts.assembly import needs_all_samples
from pellucid.parts.budget import Limits, Sizing, size_work
from pellucid.parts.finished import InMemory
from pellucid.parts.local import LocalRun, run_locally
from pellucid.parts.outgrowing import run_while_it_fits, sizing_in_parts
from pellucid.parts.plan import make_plan
from pellucid.parts.work import Work
from pellucid.pipeline.steps import Step, asks_for_floats, parse_plan
from pellucid.result import Result
from pellucid.validation import settle


@dataclass(frozen=True)
class FileRequest:
    steps: Sequence[Step]
    #: The main output's format, if not the input's, and the folder that it goes to.
    target: Format | None
    folder: Path | None
    #: The outputs that are needed beside the main one. None is all.
    outputs: Sequence[str] | None
    #: The arguments of `settle`.
    description: Mapping[str, Any] = field(default_factory=dict)
    training: Any = None
    series: Series = None

    def size(self, header: Header, limits: Limits) -> Sizing:
        return size_work(header, self.steps, self.target, limits, gaps=is_masked(self.description))


def is_masked(described: Mapping[str, Any]) -> bool:
    """Whether the caller marks samples as missing."""
    return any(described.get(name) is not None for name in ("mask", "certainty", "nodata"))


def header_of(
    source: Source, axes: str | None, series: Series, max_samples: int, max_in_parts: int
) -> Header:
    """With the axes that were asked for."""
    header = formats.probe(source, max_samples=max_samples, max_in_parts=max_in_parts, series=series)
    return replace(header, axes=check_axes(axes or header.axes, header.shape))


def check_target(work: Work, target: Format | None) -> None:
    """Refuse before the work a format that the result is too large for."""
    image = work.grid.outline(work.source.image)
    dtype = "float32" if asks_for_floats(work.steps) else image.data.dtype
    if target:
        needs_all_samples(work.source, "image", blank(image.data.shape, dtype), target)


@contextmanager
def restore_file(
    source: Source, request: FileRequest, limits: Limits, on_progress: ProgressCallback | None
) -> Iterator[InMemory | LocalRun]:
    """A run in parts does its work while its outputs are written, which must be before the exit."""
    steps, described = request.steps, request.description
    header = header_of(source, described.get("axes"), request.series, limits.max_samples, limits.max_in_parts)
    if lacks_developing(header.format, request.target, steps):
        steps = [*steps, *parse_plan([DEVELOP])]

    def size(other: Sequence[Step]) -> Sizing:
        return replace(request, steps=other).size(header, limits)

    tell = _never_back(on_progress)
    if size(steps).budget is None:
        image = settle(
            formats.read(source, max_samples=limits.max_samples, series=request.series), **described
        )
        made = run_while_it_fits(image, steps, on_progress and tell, request.training, size, limits.budget)
        del image
        if isinstance(made, Result):
            yield InMemory(made)
            return
    most = {"max_samples": limits.max_samples, "max_in_parts": limits.max_in_parts}
    with read_lazily(source, **most, series=request.series) as lazy:
        work = Work.of(lazy, steps, request.target, request.outputs, **described)
        check_target(work, request.target)
        plan = partial(make_plan, work, limits.budget, tell, lambda other: bool(sizing_in_parts(size, other)))
        with run_locally(work, header, plan, request.target, request.folder, tell) as run:
            yield run


def _never_back(on_progress: ProgressCallback | None) -> ProgressCallback:
    """Work that outgrows its memory starts again, in parts."""
    most = 0.0

    def tell(done: float) -> None:
        nonlocal most
        most = max(most, done)
        if on_progress is not None:
            on_progress(most)

    return tell
