"""What a run says: a progress bar and sentences on standard error, JSON on standard output."""

import json
import sys
from collections import Counter
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Column

from pellucid.core.runtime.jit import compile_listeners
from pellucid.precompile import precompiling
from pellucid.summary import summarise


@dataclass
class Outcome:
    """How one input fared. With --json, this is its line."""

    input: str
    status: Literal["succeeded", "skipped", "failed"] = "succeeded"
    written: list[str] = field(default_factory=list)
    report: dict[str, Any] | None = None
    #: `code` and `detail`, as in the service's errors.
    error: dict[str, str] | None = None


class Reporter:
    """The bar shows only on a terminal."""

    def __init__(self, count: int, is_batch: bool, quiet: bool, as_json: bool) -> None:
        self._count, self._is_batch, self._quiet, self._as_json = count, is_batch, quiet, as_json
        self._tally: Counter[str] = Counter()
        self._has_compiled, self._leaving = False, ExitStack()
        self._bar = Progress(
            TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, max_width=40)),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=quiet or not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("", total=count)

    def __enter__(self) -> Self:
        compile_listeners.append(self._tell_of_compiling)
        return self

    def __exit__(self, *_: object) -> None:
        compile_listeners.remove(self._tell_of_compiling)
        self._leaving.close()
        self._hide_bar()

    def _tell_of_compiling(self) -> None:
        if self._has_compiled:
            return
        self._has_compiled = True
        self._leaving.enter_context(precompiling(everything=False))
        # The time that is left cannot be told from a pace which includes this.
        self._bar.columns = self._bar.columns[:-1]
        if not self._quiet:
            self._hide_bar()
            _say("Compiling for this machine. That happens once for each method, and takes about 20 s.")
            self._bar.start()

    def begin(self, name: str) -> None:
        place = f"{self._tally.total() + 1}/{self._count} " if self._is_batch else ""
        self._bar.update(self._task, description=place + _printable(name))
        self._bar.start()

    def advance(self, fraction: float) -> None:
        self._bar.update(self._task, completed=self._tally.total() + fraction)

    def end(self, outcome: Outcome) -> None:
        self.advance(1)
        self._hide_bar()
        self._tally[outcome.status] += 1
        about = f"{outcome.input}: " if self._is_batch else ""
        report = outcome.report or {}
        for warning in report.get("warnings", ()):
            _say(f"Warning: {about}{warning}")
        if outcome.error and self._is_batch:
            _say(f"Error: {about}{outcome.error['detail']}")
        elif outcome.status == "skipped" and not self._quiet:
            _say(f"Skipped {outcome.input}: its results exist.")
        elif outcome.written and not outcome.error and not self._quiet:
            *others, last = outcome.written
            more = f" and {len(others)} more" if len(others) > 3 else "".join(f", {name}" for name in others)
            _say(f"Wrote {last}{more} in {report['seconds']:.2f} s. {summarise(report)}")
        if self._as_json:
            print(json.dumps(asdict(outcome)), flush=True)

    def tell_left_out(self, name: str, reason: str) -> None:
        _say(f"Warning: {name} was skipped. {reason}.")

    def sum_up(self) -> None:
        if self._is_batch and (self._tally["failed"] or not self._quiet):
            _say(
                ", ".join(f"{count} {status}" for status, count in sorted(self._tally.items(), reverse=True))
                + "."
            )

    def _hide_bar(self) -> None:
        if not self._bar.disable:
            self._bar.stop()


def _printable(text: str) -> str:
    """A file's name must not be able to steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _say(text: str) -> None:
    print(_printable(text), file=sys.stderr, flush=True)
