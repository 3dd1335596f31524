"""Shifting a plane by a fraction of a sample with Thiran's all-pass filter.

Unlike interpolation it blurs nothing and leaves white noise white, and running it backwards undoes it.
"""

import numpy as np

from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.signal import Floats

#: The whole samples by which the filter shifts, beside the fraction.
DELAY = 2
_ROWS_AT_ONCE = 32


def delay(plane: Floats, down: float, across: float, *, undo: bool = False) -> None:
    """In place, by `DELAY` and these fractions of at most a half. It spoils a few samples at each border."""
    _down_columns(plane, *_coefficients(down), undo)
    _along_rows(plane, *_coefficients(across), undo)


def _coefficients(fraction: float) -> tuple[float, float]:
    return -2 * fraction / (fraction + 3), fraction * (fraction + 1) / ((fraction + 3) * (fraction + 4))


@inline
def _recurse(plane: Floats, first: float, second: float, backwards: bool) -> None:
    height = len(plane)
    start = plane[height - 1 if backwards else 0]
    in_1, in_2, out_1, out_2 = start.copy(), start.copy(), start.copy(), start.copy()
    for step in range(height):
        row = plane[height - 1 - step if backwards else step]
        for x in range(len(row)):
            given = row[x]
            row[x] = out_2[x] = second * (given - out_2[x]) + first * (in_1[x] - out_1[x]) + in_2[x]
            in_2[x] = given
        in_1, in_2, out_1, out_2 = in_2, in_1, out_2, out_1


@kernel("void(f4[:, ::1], f4, f4, b1)")
def _down_columns(plane: Floats, first: float, second: float, backwards: bool) -> None:
    _recurse(plane, first, second, backwards)


@kernel("void(f4[:, ::1], f4, f4, b1)")
def _along_rows(plane: Floats, first: float, second: float, backwards: bool) -> None:
    height, width = plane.shape
    # Each step waits for the last, so several rows advance side by side.
    lines = np.empty((width, _ROWS_AT_ONCE), np.float32)
    for top in range(0, height, _ROWS_AT_ONCE):
        count = min(_ROWS_AT_ONCE, height - top)
        for x in range(width):
            for row in range(_ROWS_AT_ONCE):
                lines[x, row] = plane[np.uint64(top + min(row, count - 1)), x]
        _recurse(lines, first, second, backwards)
        for row in range(count):
            target = plane[top + row]
            for x in range(width):
                target[x] = lines[x, row]
