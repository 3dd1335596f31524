"""An array together with what a file says about it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pellucid.axes import Assumed, check_axes, check_spacing, position_axes
from pellucid.errors import InvalidInputError
from pellucid.geometry import AS_READ, Geometry

if TYPE_CHECKING:
    import PIL.Image

_NOT_GIVEN = Geometry()


class _Agreed(NamedTuple):
    """An image's `spacing` and `geometry`, so that a copy can tell which of them was replaced."""

    spacing: tuple[float, ...] | None
    geometry: Geometry
    is_derived: bool


@dataclass(frozen=True, eq=False)
class Image:
    """An image, sequence or volume.

    Attributes
    ----------
    data
        The samples in displayed orientation, in their stored dtype and units. Integers that the file
        scales (NIfTI's slope, DICOM's rescale) are floats in physical units.
    axes
        One letter of T, Z, Y, X, C for each axis of `data`. None leaves them to be guessed.
    spacing
        The sample distance along each axis other than C, in the order of `axes`. Methods use only the
        ratios between Z, Y and X. Left out, it follows from `geometry`: T in seconds, and the others in
        the unit of X. If it is given for a bare array, the geometry takes it as its steps.
    certainty
        One value in [0, 1] for each position, or None when all are trusted alike.
    metadata
        What the file held besides samples; `write` carries it over. "format" is the format's name and
        "warnings" what could not be read; the other keys are not public.
    nodata
        The value of `data` that marks a missing sample. NaN and infinity always do.
    alpha
        Set when the last channel is opacity. It passes through unchanged, and where it is 0 the
        position is missing.
    value_range
        The least and greatest value that the file can hold, where the dtype could hold more
        (12 bits stored in 16).
    geometry
        Where the samples lie. Left out, it is that of the file which `metadata` came from.
    """

    data: NDArray[Any]
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    certainty: NDArray[np.float32] | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    nodata: float | None = field(default=None, kw_only=True)
    alpha: Literal["straight", "premultiplied"] | None = field(default=None, kw_only=True)
    value_range: tuple[float, float] | None = field(default=None, kw_only=True)
    geometry: Geometry = field(default=_NOT_GIVEN, kw_only=True)
    _agreed: _Agreed | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        spacing, geometry, earlier = self.spacing, self.geometry, self._agreed
        if geometry is _NOT_GIVEN:
            geometry = self.metadata.get(AS_READ, geometry)
        if (
            earlier
            and spacing is earlier.spacing
            and (earlier.is_derived or geometry is not earlier.geometry)
        ):
            spacing = None
        is_derived = spacing is None
        with suppress(InvalidInputError):  # It is told when the image is used.
            axes = check_axes(self.axes or "")
            if spacing is None:
                spacing = geometry.distances(axes)
            elif not _is_alike(given := check_spacing(spacing, axes), geometry.distances(axes)):
                if not (geometry.unit or geometry.is_placed or AS_READ in self.metadata):
                    geometry = geometry.with_distances(dict(zip(position_axes(axes), given, strict=True)))
            else:
                is_derived = True
        agreed = _Agreed(spacing, geometry, is_derived)
        for name, value in (("spacing", spacing), ("geometry", geometry), ("_agreed", agreed)):
            object.__setattr__(self, name, value)

    @property
    def has_own_spacing(self) -> bool:
        """Whether `spacing` was given, and may differ from what the geometry says."""
        return self._agreed is not None and not self._agreed.is_derived

    def to_pil(self) -> "PIL.Image.Image":
        """As a Pillow picture. Raises InvalidInputError for a stack, or where Pillow has no fitting mode."""
        from pellucid.to_pillow import to_pil

        return to_pil(self.data, self.axes, self.alpha, self.metadata)


def _is_alike(given: tuple[float, ...], derived: tuple[float, ...] | None) -> bool:
    return given == derived and all(
        isinstance(first, Assumed) == isinstance(second, Assumed)
        for first, second in zip(given, derived, strict=True)
    )
