"""What a format's module is given to join."""

from dataclasses import dataclass, field
from pathlib import Path

from pellucid.formats.contents import File
from pellucid.formats.opening import OpenSource
from pellucid.formats.streams import lent
from pellucid.formats.table import Format


@dataclass(frozen=True)
class Piece:
    """One image, as a file of the target's format."""

    #: What `series` calls it.
    number: int
    #: The input's own name for it, unless that has none or is stripped.
    name: str
    path: Path


@dataclass(frozen=True)
class Joining:
    source: OpenSource
    target: Format
    #: That of the name which the file will get, in lower case. It may be empty.
    suffix: str
    is_map: bool
    is_stripped: bool
    #: Whether a mask may have erased something, which the rest of the input could still show.
    is_masked: bool
    pieces: list[Piece] = field(default_factory=list)

    @property
    def is_own_format(self) -> bool:
        return self.source.format is self.target

    @property
    def keeps_all(self) -> bool:
        """Whether all that the input holds beside its images belongs in this file too."""
        return self.is_own_format and not self.is_map and not self.is_stripped

    def original(self) -> File:
        assert not isinstance(self.source.content, Path)
        file: File = lent(self.source.content)
        return file
