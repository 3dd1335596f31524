"""What is known of the files that make a stack."""

from dataclasses import dataclass, field

from pellucid.axes import Assumed
from pellucid.formats.contents import Array
from pellucid.geometry import Geometry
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

    def geometry(self) -> Geometry:
        """Of DICOM's slices. A pixel's bare shape has no unit."""
        if isinstance(self.spacing.get("X"), Assumed):
            return Geometry.of(self.spacing | {"X": 1.0})
        if self.affine is None:
            return Geometry.of(self.spacing, "mm")
        return Geometry.from_affine(self.affine, "mm", "patient", self.spacing)
