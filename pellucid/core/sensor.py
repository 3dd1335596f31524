"""What a raw file says of its frame, as far as developing it takes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.context import Pair

# Beyond black and white, and with squares that fit a float32.
_FAR = 1e3
#: A TIFF tag: its code, its type, the number of its values, and those values.
Tag = tuple[int, int, int, tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class Sensor:
    #: The stored value at which it saturates, after the `table`. None is the greatest that can be stored.
    white: float | None = None
    #: The value of no light, as (rows, columns, channels). It repeats from the active area's corner.
    black: NDArray[np.float64] = field(default_factory=lambda: np.zeros((1, 1, 1)))
    #: From stored values to linear ones, where those differ.
    table: NDArray[np.float64] | None = None
    #: The corners of the area that light reaches. None is the frame's own.
    active_from: Pair = (0, 0)
    active_to: Pair | None = None
    #: A sample's width over its height.
    aspect: float = 1
    #: As in EXIF.
    orientation: int = 1
    #: What a grey surface reads in each colour, as the picture was shot.
    neutral: tuple[float, ...] = (1, 1, 1)
    #: The tags of a DNG that say what its colours are.
    colour_tags: tuple[Tag, ...] = ()

    def light(self, stored: NDArray[Any], origin: Pair, greatest: float) -> NDArray[np.float32]:
        """From samples (channels, Y, X) of the frame to 0 for black and 1 for white."""
        if self.table is not None:
            stored = np.interp(stored, np.arange(len(self.table)), self.table)
        rows, columns = (
            (start - corner + np.arange(length)) % period
            for start, corner, length, period in zip(
                origin, self.active_from, stored.shape[1:], self.black.shape, strict=False
            )
        )
        black = self.black.transpose(2, 0, 1).take(columns, 2).take(rows, 1)
        span = max((self.white or greatest) - float(self.black.max()), 1e-30)
        return np.asarray(((stored - black) / span).clip(-_FAR, _FAR), np.float32)
