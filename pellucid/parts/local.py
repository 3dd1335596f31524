"""Running the parts in this process, each when a writer first asks for it."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pellucid.core.runtime.progress import ProgressCallback
from pellucid.errors import InvalidParameterError, TooLargeError
from pellucid.formats import Encoded, Encoding, Format, Header
from pellucid.formats.contents import File
from pellucid.formats.lazy import Region, run_length
from pellucid.formats.outputs import default_format
from pellucid.formats.placing import workspace
from pellucid.formats.samples import length_of
from pellucid.parts.assembly import Assembly
from pellucid.parts.disk import describe_lack, disk_needed
from pellucid.parts.open_parts import OpenParts
from pellucid.parts.plan import Plan
from pellucid.parts.restoring import restore_part
from pellucid.parts.views import one_slice
from pellucid.parts.work import Work
from pellucid.result import Result


class LocalRun:
    """Finished parts wait in a folder. Those that the last output has passed are erased."""

    def __init__(self, work: Work, plan: Plan, folder: Path, on_progress: ProgressCallback) -> None:
        self._work, self._plan, self._folder, self._on_progress = work, plan, folder, on_progress
        self._open = OpenParts(lambda number: self._made(number).open("rb"))
        self._assembly = Assembly(work, self._plan, self._open)
        self._finished: set[int] = set()
        self._unwritten = {output.name for output in work.outputs}
        self._on_disk: set[int] = set()

    @property
    def names(self) -> list[str]:
        return list(self._assembly.outputs)

    def own_format(self, name: str) -> Format:
        return default_format(self._assembly.outline(), name, None)

    def write(self, name: str, target: Format, destination: Path | File, encoding: Encoding) -> Encoded:
        self._unwritten.discard(name)
        is_last = not self._unwritten & set(self.names) and goes_in_order(self._work)
        image = self._work.grid.outline(self._work.source.image)
        kept = run_length(length_of(image, "Y") * length_of(image, "X")) if target.is_clip else 0
        on_read = partial(self._erase_before, kept) if is_last else lambda _: None
        return self._assembly.write(name, target, destination, encoding, on_read)

    def is_kept(self) -> bool:
        return self._assembly.is_kept()

    def report(self) -> dict[str, Any]:
        return self._assembly.report()

    def middle(self, size: int) -> Result:
        """The middle slice of every output and of the input, as a result."""
        outline, source = self._assembly.outline(), self._work.source
        outputs = {name: one_slice(output, {}, size) for name, output in self._assembly.outputs.items()}
        self._unwritten &= {self.names[0]}
        given = replace(source.image, data=one_slice(source, {}, size))
        return replace(outline, outputs=outputs, source=given)

    def close(self) -> None:
        self._open.close()

    def _made(self, number: int) -> Path:
        path, done = self._folder / str(number), len(self._finished)
        if number not in self._on_disk:
            is_new = number not in self._finished  # A writer that starts again asks for erased ones.
            with path.open("wb") as file:
                restore_part(
                    self._work,
                    self._plan,
                    number,
                    file,
                    lambda own: self._on_progress(min((done + own * is_new) / len(self._plan), 1)),
                )
            self._finished.add(number)
            self._on_disk.add(number)
        return path

    def _erase_before(self, kept: int, region: Region) -> None:
        """The writer may go back by `kept` frames."""
        core_of = self._assembly.core_of
        for number in [each for each in self._on_disk if core_of(each)[0].stop <= region[0].start - kept]:
            self._open.release(number)
            (self._folder / str(number)).unlink()
            self._on_disk.remove(number)


def goes_in_order(work: Work) -> bool:
    """Whether every format is written in the order of the first axis. Some put channels before it."""
    image = work.source.image
    is_plain = "TZYX".endswith(str(image.axes)) or image.axes == "TYX"
    # The quality of a lossy picture is tried on all of it, before any is written.
    return work.source.is_clip or (is_plain and not work.grid.develops and not image.metadata.get("lossy"))


@contextmanager
def run_locally(
    work: Work,
    header: Header,
    make_plan: Callable[[], Plan],
    target: Format | None,
    near: Path | None,
    on_progress: ProgressCallback,
) -> Iterator[LocalRun]:
    """The parts wait in the folder `near`, where the output goes: the temporary one may be in memory."""
    near = (
        next(each for each in (near, *near.parents) if each.is_dir()) if near else Path(tempfile.gettempdir())
    )
    maps = len(work.outputs) - 1
    main, parts = disk_needed(header, work.steps, maps, target)
    needed = main + parts * (2 if maps else not goes_in_order(work))
    if needed > (free := shutil.disk_usage(near).free):
        raise TooLargeError(f"{describe_lack(needed, free, repr(str(near)))} Make room, or write elsewhere.")
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(workspace(near))
        except OSError as error:
            raise InvalidParameterError(f"Cannot write in {str(near)[:300]!r}: {error.strerror}.") from error
        run = LocalRun(work, make_plan(), folder, on_progress)
        try:
            yield run
        finally:
            run.close()
