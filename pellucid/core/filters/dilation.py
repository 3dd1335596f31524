"""Growing a mask."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def dilate(mask: NDArray[np.bool_], reaches: Sequence[int]) -> NDArray[np.bool_]:
    """Where a box that reaches this far along each axis meets the mask."""
    for axis, reach in enumerate(reaches):
        source, mask = np.moveaxis(mask, axis, 0), mask.copy()
        grown = np.moveaxis(mask, axis, 0)
        for step in range(1, reach + 1):
            grown[step:] |= source[:-step]
            grown[:-step] |= source[step:]
    return mask
