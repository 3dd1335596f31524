"""Shifting a plane by a fraction of a sample with Thiran's all-pass filter.

Unlike interpolation it blurs nothing and leaves white noise white, and running it backwards undoes it.
"""

import numpy as np

from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.signal import Floats

#: The filter's order, and the whole samples by which it shifts beside the fraction.
DELAY = 4
_ROWS_AT_ONCE = 32


def delay(plane: Floats, down: float, across: float, *, undo: bool = False) -> None:
    """In place, by `DELAY` and these fractions of at most a half. It spoils a few samples at each border."""
    _down_columns(plane, _coefficients(down), undo)
    _along_rows(plane, _coefficients(across), undo)


def _coefficients(fraction: float) -> Floats:
    """Of the denominator, after its leading 1."""
    k = np.arange(DELAY)
    ratios = -(DELAY - k) * (fraction + k) / ((k + 1) * (fraction + DELAY + k + 1))
    return np.cumprod(ratios).astype(np.float32)


@inline
def _recurse(plane: Floats, coefficients: Floats, backwards: bool) -> None:
    height, width = plane.shape
    a_1, a_2, a_3, a_4 = coefficients
    start = plane[height - 1 if backwards else 0]
    in_1, in_2, in_3, in_4 = start.copy(), start.copy(), start.copy(), start.copy()
    out_1, out_2, out_3, out_4 = start.copy(), start.copy(), start.copy(), start.copy()
    for step in range(height):
        row = plane[height - 1 - step if backwards else step]
        for x in range(width):
            given = row[x]
            row[x] = out_4[x] = (
                a_4 * (given - out_4[x])
                + a_3 * (in_1[x] - out_3[x])
                + a_2 * (in_2[x] - out_2[x])
                + a_1 * (in_3[x] - out_1[x])
                + in_4[x]
            )
            in_4[x] = given
        in_1, in_2, in_3, in_4 = in_4, in_1, in_2, in_3
        out_1, out_2, out_3, out_4 = out_4, out_1, out_2, out_3


@kernel("void(f4[:, ::1], f4[::1], b1)")
def _down_columns(plane: Floats, coefficients: Floats, backwards: bool) -> None:
    _recurse(plane, coefficients, backwards)


@kernel("void(f4[:, ::1], f4[::1], b1)")
def _along_rows(plane: Floats, coefficients: Floats, backwards: bool) -> None:
    height, width = plane.shape
    # Each step waits for the last, so several rows advance side by side.
    lines = np.empty((width, _ROWS_AT_ONCE), np.float32)
    for top in range(0, height, _ROWS_AT_ONCE):
        count = min(_ROWS_AT_ONCE, height - top)
        for x in range(width):
            for row in range(_ROWS_AT_ONCE):
                lines[x, row] = plane[np.uint64(top + min(row, count - 1)), x]
        _recurse(lines, coefficients, backwards)
        for row in range(count):
            target = plane[top + row]
            for x in range(width):
                target[x] = lines[x, row]
