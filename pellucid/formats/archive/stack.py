"""What is known of the files that make a stack."""

from dataclasses import dataclass, field

from pellucid.formats.contents import Array
from pellucid.image import Image


@dataclass(frozen=True)
class Member:
    """A frame's file, to write it back as it was."""

    name: str
    #: Without samples.
    image: Image


@dataclass(frozen=True)
class Order:
    """How files make a stack."""

    indices: list[int]
    #: The length of T, of Z, or of both.
    lengths: dict[str, int]
    spacing: dict[str, float] = field(default_factory=dict)
    affine: Array | None = None
    warnings: list[str] = field(default_factory=list)
