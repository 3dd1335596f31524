"""A result that is ready to be written, whether it was made whole, in parts, or by a service."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from pellucid.developing import fit_to_be_seen
from pellucid.formats import Encoded, Encoding, Format
from pellucid.formats.before import are_same
from pellucid.formats.contents import File
from pellucid.formats.outputs import default_format
from pellucid.formats.writing import write_output
from pellucid.result import Result


class Finished(Protocol):
    @property
    def names(self) -> list[str]: ...

    def own_format(self, name: str) -> Format:
        """The one that an output gets if none is named."""

    def write(self, name: str, target: Format, destination: Path | File, encoding: Encoding) -> Encoded: ...

    def report(self) -> dict[str, Any]:
        """Once everything is written."""

    def middle(self, size: int) -> Result:
        """At least the middle slice of the outputs and the input, at no less than about this size."""


@dataclass(frozen=True)
class InMemory:
    result: Result

    @property
    def names(self) -> list[str]:
        return list(self.result.outputs)

    def own_format(self, name: str) -> Format:
        return default_format(self.result, name, None)

    def write(self, name: str, target: Format, destination: Path | File, encoding: Encoding) -> Encoded:
        return write_output(fit_to_be_seen(self.result, name, target), name, destination, target, encoding)

    def is_kept(self) -> bool:
        """Whether no sample changed."""
        source = self.result.source
        return source is not None and are_same(source.data, self.result.image)

    def report(self) -> dict[str, Any]:
        return dict(self.result.report)

    def middle(self, size: int) -> Result:
        return self.result
