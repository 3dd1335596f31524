"""Restoring all of a file's images in this process, each as if it were alone."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pellucid.core.runtime.progress import ProgressCallback
from pellucid.errors import InvalidInputError
from pellucid.formats import Encoded, Encoding, Format, Source
from pellucid.formats.contents import File
from pellucid.formats.joining import Joiner, Wanted
from pellucid.formats.lazy import everything
from pellucid.formats.opening import open_source
from pellucid.formats.placing import explaining_writes, workspace
from pellucid.formats.reading import read_lazily
from pellucid.parts.budget import Limits
from pellucid.parts.files import FileRequest, is_masked, restore_file
from pellucid.parts.finished import Finished, InMemory
from pellucid.parts.local import LocalRun, run_locally
from pellucid.parts.plan import make_plan
from pellucid.parts.several import (
    WHOLE,
    Several,
    are_all_restored,
    is_as_stated,
    joined_report,
    main_header,
    naming,
    own_format,
    with_target,
)
from pellucid.parts.work import Work
from pellucid.pipeline.intake import is_anything_known
from pellucid.result import Result

_DRAWN_SIDE = 2048


class SeveralRun:
    """The pieces of each wanted file wait in a folder, until that file is asked for."""

    def __init__(
        self, several: Several, request: FileRequest, wanted: Sequence[Wanted], folder: Path
    ) -> None:
        self._several, self._request = several, request
        self._main = several.headers[several.listing.chosen]
        self._joiners = [
            Joiner(
                several.source,
                several.listing,
                with_target(each, self._main, request.steps),
                folder / str(index),
                is_masked=is_masked(request.description),
            )
            for index, each in enumerate(wanted)
        ]
        self._reports: dict[int, dict[str, Any]] = {}
        self._is_kept = is_as_stated(request.description)
        self._shown: Result | None = None
        self.names: list[str] = []

    def restore(self, number: int, limits: Limits, on_progress: ProgressCallback, *, is_drawn: bool) -> None:
        request = replace(self._request, series=number)
        with ExitStack() as stack:
            made: InMemory | LocalRun | None
            try:
                made = stack.enter_context(restore_file(self._several.source, request, limits, on_progress))
            except InvalidInputError:
                if (made := self._left_alone(number, limits, stack)) is None:
                    raise
            names = made.names
            self.names = [*dict.fromkeys(self.names + names)]
            if is_drawn:
                self._shown = made.middle(_DRAWN_SIDE)
            for joiner in self._joiners:
                if joiner.wanted.output in names:
                    joiner.add(number, partial(_write_piece, made, joiner))
            self._reports[number] = made.report()
            self._is_kept = self._is_kept and made.is_kept()

    def _left_alone(self, number: int, limits: Limits, stack: ExitStack) -> LocalRun | None:
        """An image in which nothing is known, such as an empty layer, is no reason to refuse the others."""
        request, most = (
            self._request,
            {"max_samples": limits.max_samples, "max_in_parts": limits.max_in_parts},
        )
        lazy = stack.enter_context(read_lazily(self._several.source, **most, series=number))
        work = Work.of(lazy, request.steps, request.target, request.outputs, **request.description)
        if is_anything_known(work.layers[0].read(everything(work.layers[0].shape))):
            return None
        header, plan = self._several.headers[number], partial(make_plan, work, WHOLE, lambda _: None)
        return stack.enter_context(
            run_locally(work, header, plan, request.target, request.folder, lambda _: None)
        )

    def own_format(self, name: str) -> Format:
        return own_format(name, self._main, self._request.steps)

    def write(self, name: str, target: Format, destination: Path | File, encoding: Encoding) -> Encoded:
        """One of the wanted files."""
        wanted = Wanted(name, target, encoding, Wanted.suffix_of(destination))
        joiner = next(each for each in self._joiners if each.wanted == wanted)
        self._joiners.remove(joiner)
        return joiner.write(destination, is_kept=self._is_kept)

    def report(self) -> dict[str, Any]:
        return joined_report(self._several.listing, self._request.steps, self._reports)

    def middle(self, size: int) -> Result:
        """Of the main image."""
        assert self._shown is not None
        return self._shown


def _write_piece(made: Finished, joiner: Joiner, path: Path) -> Sequence[str]:
    return made.write(joiner.wanted.output, joiner.target, path, joiner.wanted.encoding).warnings


@contextmanager
def restore_all(
    source: Source,
    request: FileRequest,
    wanted: Sequence[Wanted],
    limits: Limits,
    on_progress: ProgressCallback | None,
    *,
    draws: bool = False,
) -> Iterator[Finished]:
    """As `restore_file`, for all the file's images. `wanted` are the files to come, with the image's last."""
    with ExitStack() as stack:
        held = stack.enter_context(open_source(source, limits.max_samples))
        main = main_header(held, limits) if request.series is None else None
        if main is None or not are_all_restored(main, request.series, request.steps, wanted):
            yield stack.enter_context(restore_file(held, request, limits, on_progress))
            return
        several = Several.checked(held, main, request.steps, request.description, limits)
        for number, header in several.headers.items():
            with naming(several.listing, number):
                request.size(header, limits)
        near = request.folder or Path(tempfile.gettempdir())
        with explaining_writes(near):
            folder = stack.enter_context(workspace(next(filter(Path.is_dir, (near, *near.parents)))))
        run = SeveralRun(several, request, wanted, folder)
        for number, tell in _shares(several, on_progress or (lambda _: None)):
            with naming(several.listing, number):
                run.restore(number, limits, tell, is_drawn=draws and number == several.listing.chosen)
        yield run


def _shares(several: Several, on_progress: ProgressCallback) -> Iterator[tuple[int, Callable[[float], None]]]:
    """Each image, with a callback for its share of the progress."""
    sizes = {number: math.prod(header.shape) for number, header in several.headers.items()}
    total, done = sum(sizes.values()), 0

    def tell(start: int, size: int, fraction: float) -> None:
        on_progress((start + fraction * size) / total)

    for number, size in sizes.items():
        yield number, partial(tell, done, size)
        done += size
