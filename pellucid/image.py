"""An array together with what a file says about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import PIL.Image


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
        ratios between Z, Y and X. From a file, T is in seconds.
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
    """

    data: NDArray[Any]
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    certainty: NDArray[np.float32] | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    nodata: float | None = field(default=None, kw_only=True)
    alpha: Literal["straight", "premultiplied"] | None = field(default=None, kw_only=True)
    value_range: tuple[float, float] | None = field(default=None, kw_only=True)

    def to_pil(self) -> "PIL.Image.Image":
        """As a Pillow picture. Raises InvalidInputError for a stack, or where Pillow has no fitting mode."""
        from pellucid.to_pillow import to_pil

        return to_pil(self.data, self.axes, self.alpha, self.metadata)
