"""The space-time tensor, taken along the motion that is known so far (Westin 1994, sections 6.4 and 6.6).

Following the motion leaves a slow remainder, which is free of temporal aliasing. Frames are read as the
coefficients of a cubic B-spline, whose blur hardly depends on where between samples it is read.
"""

import numpy as np

from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.runtime.tiling import Tile, map_tiles
from pellucid.core.signal import Floats

#: The sums in a cell: the weight; the gradient along y, x and t; and the products yy, yx, xx, yt, xt, tt.
SUMS = 10
_CELLS_A_TILE = 1 << 14
# In samples. Nearer the border, a frame's blur has drawn on its mirror image, which moves otherwise.
_MARGIN = np.float32(1.5)


def constraint_sums(frames: Floats, certainty: Floats | None, flow: Floats) -> Floats:
    """The weighted sums over cells of 2 by 2 samples, shaped (SUMS, T, Y / 2, X / 2).

    `frames` is shaped (channels, T, Y, X), and `flow` (2, T, Y, X).
    """
    count, height, width = frames.shape[1:]
    sums = np.zeros((SUMS, count, (height + 1) // 2, (width + 1) // 2), np.float32)
    weights = np.ones((1, 1, 1), np.float32) if certainty is None else certainty

    def work(tile: Tile) -> None:
        times, rows = tile.core
        for t in range(times.start, times.stop):
            _add_constraints(frames, weights, flow, t, 2 * rows.start, min(2 * rows.stop, height), sums)

    rows = max(_CELLS_A_TILE // sums.shape[3], 1)
    map_tiles(work, sums.shape[1:3], (max(rows // sums.shape[2], 1), rows))
    return sums


@inline
def _taps(part: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    rest, sixth = np.float32(1) - part, np.float32(1 / 6)
    first, last = sixth * rest * rest * rest, sixth * part * part * part
    second = np.float32(2 / 3) - part * part + np.float32(3) * last
    return first, second, np.float32(1) - first - second - last, last


@inline
def _spline(frame: Floats, y: np.float32, x: np.float32) -> np.float32:
    """The place must be at least one sample inside the first row and column, and over one inside the last."""
    row, column = int(y), int(x)
    a, b, c, d = _taps(x - np.float32(column))
    down, total = _taps(y - np.float32(row)), np.float32(0)
    for k in range(4):
        i, j = np.uint64(row - 1 + k), np.uint64(column - 1)
        one = np.uint64(1)
        total += down[k] * (
            a * frame[i, j]
            + b * frame[i, j + one]
            + c * frame[i, j + one + one]
            + d * frame[i, j + one + one + one]
        )
    return total


@inline
def _weight(certainty: Floats, t: int, y: np.float32, x: np.float32, shape: tuple[int, ...]) -> np.float32:
    depth = min(min(y, np.float32(shape[2] - 1) - y), min(x, np.float32(shape[3] - 1) - x)) - _MARGIN
    if t < 0 or t >= shape[1] or not depth > 0:
        return np.float32(0)
    known = certainty[t, int(y + 0.5), int(x + 0.5)] if len(certainty) > 1 else np.float32(1)
    return np.float32(min(depth, np.float32(1)) * known)


@kernel("void(f4[:, :, :, ::1], f4[:, :, ::1], f4[:, :, :, ::1], i8, i8, i8, f4[:, :, :, ::1])")
def _add_constraints(
    frames: Floats, certainty: Floats, flow: Floats, t: int, start: int, stop: int, sums: Floats
) -> None:
    zero, side, middle = np.float32(0), np.float32(1 / 6), np.float32(2 / 3)
    shape = frames.shape
    for channel in range(shape[0]):
        now, after, before = (
            frames[channel, t],
            frames[channel, min(t + 1, shape[1] - 1)],
            frames[channel, max(t - 1, 0)],
        )
        for row in range(max(start, 1), min(stop, shape[2] - 1)):
            for column in range(1, shape[3] - 1):
                y, x, vy, vx = (
                    np.float32(row),
                    np.float32(column),
                    flow[0, t, row, column],
                    flow[1, t, row, column],
                )
                ahead = _weight(certainty, t + 1, y + vy, x + vx, shape)
                behind = _weight(certainty, t - 1, y - vy, x - vx, shape)
                if not ahead + behind > 0:
                    continue
                here = gy = gx = gt = zero
                for k in range(-1, 2):
                    tap, line = middle if k == 0 else side, now[row + k]
                    blurred = side * (line[column - 1] + line[column + 1]) + middle * line[column]
                    here += tap * blurred
                    gy += np.float32(k / 2) * blurred
                    gx += tap * np.float32(0.5) * (line[column + 1] - line[column - 1])
                if ahead > 0:
                    gt += ahead * (_spline(after, y + vy, x + vx) - here)
                if behind > 0:
                    gt += behind * (here - _spline(before, y - vy, x - vx))
                gt /= ahead + behind
                weight = _weight(certainty, t, y, x, shape) * (ahead + behind) / np.float32(8 * shape[0])
                terms = (np.float32(1), gy, gx, gt, gy * gy, gy * gx, gx * gx, gy * gt, gx * gt, gt * gt)
                for index in range(SUMS):
                    sums[index, t, row // 2, column // 2] += weight * terms[index]
