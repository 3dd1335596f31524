"""Keeping the files of the parts that are being read open, but only so many."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import Any

from pellucid.errors import DamagedFileError
from pellucid.formats.contents import File
from pellucid.parts.part_file import PartFile

_MOST_OPEN = 128


def _damaged(number: int) -> Exception:
    return DamagedFileError(
        f"The temporary file of part {number} is damaged. Check the disk, and run it again."
    )


class OpenParts:
    def __init__(
        self,
        opener: Callable[[int], AbstractContextManager[File]],
        damaged: Callable[[int], Exception] = _damaged,
    ) -> None:
        self._opener, self._damaged = opener, damaged
        self._open: dict[int, tuple[PartFile, ExitStack]] = {}
        self._notes: dict[int, Mapping[str, Any]] = {}

    def file(self, number: int) -> PartFile:
        """A later call may close it."""
        if number not in self._open:
            if len(self._open) >= _MOST_OPEN:
                self.release(next(iter(self._open)))
            with ExitStack() as stack:
                found = PartFile(stack.enter_context(self._opener(number)), partial(self._damaged, number))
                self._open[number], self._notes[number] = (found, stack.pop_all()), found.notes
        return self._open[number][0]

    def notes(self, number: int) -> Mapping[str, Any]:
        return self._notes[number] if number in self._notes else self.file(number).notes

    def release(self, number: int) -> None:
        if number in self._open:
            self._open.pop(number)[1].close()

    def close(self) -> None:
        for number in list(self._open):
            self.release(number)
