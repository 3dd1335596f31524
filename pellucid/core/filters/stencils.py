"""The smallest neighbourhood operations, at the speed of memory."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pellucid.core.runtime.jit import kernel
from pellucid.core.signal import Floats


def three_taps(array: Floats, axis: int, taps: tuple[float, float, float]) -> Floats:
    """Correlate a contiguous array along an axis. It goes on in a straight line beyond its ends."""
    shape = (math.prod(array.shape[:axis]), -1)
    out = np.empty_like(array)
    _three_taps(array.reshape(shape), math.prod(array.shape[axis + 1 :]), *taps, out.reshape(shape))
    return out


@kernel("void(f4[:, ::1], i8, f4, f4, f4, f4[:, ::1])")
def _three_taps(source: Floats, step: int, before: float, middle: float, after: float, out: Floats) -> None:
    last = source.shape[1] - step
    inward = step if last else 0
    for slab in range(len(source)):
        line, target = source[slab], out[slab]
        centre, ahead, inner = line[step:], line[2 * step :], target[step:]
        for x in range(last - step):
            inner[x] = before * line[x] + middle * centre[x] + after * ahead[x]
        for x in range(step):
            first, final = line[x], line[last + x]
            target[x] = (before + middle + after) * first + (after - before) * (line[x + inward] - first)
            target[last + x] = (before + middle + after) * final + (after - before) * (
                final - line[last + x - inward]
            )


def dilate(mask: NDArray[np.bool_], reaches: Sequence[int]) -> NDArray[np.bool_]:
    """Where a box that reaches this far along each axis meets the mask."""
    for axis, reach in enumerate(reaches):
        source, mask = np.moveaxis(mask, axis, 0), mask.copy()
        grown = np.moveaxis(mask, axis, 0)
        for step in range(1, reach + 1):
            grown[step:] |= source[:-step]
            grown[:-step] |= source[step:]
    return mask
