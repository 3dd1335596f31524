"""Applying the tones. After the white balance, the channels keep their places between the least and the
greatest, so hues stay.

Local contrast is the unnormalised bilateral filter (Aubry and others 2014), on a coarse grid of histograms.
Only neighbours of nearly the same brightness count, so an edge casts no halo.
"""

import numpy as np

from pellucid.core.filters.gaussian import smooth
from pellucid.core.runtime import progress
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.tiling import map_slabs
from pellucid.core.signal import Floats
from pellucid.core.tone.settings import NEAR_BLACK, NEAR_WHITE, Tones, balanced, greying, lifted

_CURVE_STEPS, _BINS = 16384, 33
# Differences up to about this are texture, and larger ones edges.
_TEXTURE = 0.06
#: The sides that a cell may have. The window is a Gaussian of so many cells.
CELLS, _WINDOW = (4, 8, 16), 1.5
_CELLS_ACROSS = 128


def cell_for(size: tuple[int, int]) -> int:
    return next((cell for cell in CELLS if cell * _CELLS_ACROSS >= max(size)), CELLS[-1])


@progress.uncounted()
def render(plane: Floats, variance: Floats, tones: Tones, cell: int) -> None:
    """Channels (channels, Y, X) from 0 to 1, and their squared errors, in place. Both are contiguous."""
    grid = np.arange(_CURVE_STEPS + 2) / _CURVE_STEPS
    balances = balanced(np.tile(grid, (len(plane), 1)), tones.white_balance).astype(np.float32)
    curve = ((lifted(grid, tones.exposure) - tones.levels[0]) / np.diff(tones.levels)).astype(np.float32)
    peaks, greyed = np.empty(plane.shape[1:], np.float32), greying(tones.white_balance)
    map_slabs(
        lambda rows: _through_curves(plane, variance, peaks, balances, curve, greyed, rows.start, rows.stop),
        peaks.shape,
    )
    if not tones.local_contrast:
        return
    counts = np.zeros((_BINS, -(-len(peaks) // cell), -(-plane.shape[2] // cell)), np.float32)
    map_slabs(lambda rows: _count(peaks, cell, counts, rows.start, rows.stop), peaks.shape, align=cell)
    smooth(counts, _WINDOW, (1, 1))
    differences = np.subtract.outer(*[np.linspace(0, 1, _BINS)] * 2)
    pulls = tones.local_contrast * differences * np.exp(-0.5 * (differences / _TEXTURE) ** 2)
    detail = np.einsum("ij,jyx->yxi", pulls.astype(np.float32), counts / counts.sum(axis=0), order="C")
    most = 1 + max(tones.local_contrast, 0) / 2
    map_slabs(
        lambda rows: _add_detail(plane, variance, peaks, detail, cell, most, rows.start, rows.stop),
        peaks.shape,
    )


@kernel("void(f4[:, :, ::1], f4[:, :, ::1], f4[:, ::1], f4[:, ::1], f4[::1], f8, i8, i8)")
def _through_curves(
    plane: Floats,
    variance: Floats,
    peaks: Floats,
    balances: Floats,
    curve: Floats,
    greyed: float,
    start: int,
    stop: int,
) -> None:
    """As `as_rendered` and then `exposed`. `curve` has the levels too."""

    def looked_up(table: Floats, value: float) -> tuple[float, float]:
        """With its slope."""
        at = min(max(value, 0.0), 1.0) * _CURVE_STEPS
        rise = table[int(at) + 1] - table[int(at)]
        return table[int(at)] + (at - int(at)) * rise, rise * _CURVE_STEPS

    for y in range(start, stop):
        for x in range(plane.shape[2]):
            darkest, brightest, least, most = 1.0, 0.0, 1e30, 0.0
            for channel in range(len(plane)):
                darkest, brightest = min(darkest, plane[channel, y, x]), max(brightest, plane[channel, y, x])
            kept, grey = max(1 - (1 - darkest) / NEAR_WHITE, 0.0), 0.0
            for channel in range(len(plane)):
                value, slope = looked_up(balances[channel], plane[channel, y, x])
                plane[channel, y, x] = value = value + kept * (min(plane[channel, y, x], 1.0) - value)
                variance[channel, y, x] *= slope * slope
                grey += value / len(plane)
            faded = greyed * min(max(1 - brightest / NEAR_BLACK, 0.0), 1.0)
            for channel in range(len(plane)):
                plane[channel, y, x] += faded * (grey - plane[channel, y, x])
                least, most = min(least, plane[channel, y, x]), max(most, plane[channel, y, x])
            low, high = (
                min(max(looked_up(curve, least)[0], 0.0), 1.0),
                min(max(looked_up(curve, most)[0], 0.0), 1.0),
            )
            peaks[y, x], chord = high, (high - low) / (most - least + 1e-9)
            for channel in range(len(plane)):
                slope = looked_up(curve, plane[channel, y, x])[1]
                plane[channel, y, x] = min(max(low + (plane[channel, y, x] - least) * chord, low), high)
                variance[channel, y, x] = min(variance[channel, y, x] * slope * slope, 1.0)


@kernel("void(f4[:, ::1], i8, f4[:, :, ::1], i8, i8)")
def _count(peaks: Floats, cell: int, counts: Floats, start: int, stop: int) -> None:
    for y in range(start, stop):
        row = y // cell
        for column in range(counts.shape[2]):
            for peak in peaks[y, column * cell : (column + 1) * cell]:
                at = peak * (_BINS - 1)
                index = min(int(at), _BINS - 2)
                counts[index, row, column] += 1 - (at - index)
                counts[index + 1, row, column] += at - index


@kernel("void(f4[:, :, ::1], f4[:, :, ::1], f4[:, ::1], f4[:, :, ::1], i8, f8, i8, i8)")
def _add_detail(
    plane: Floats,
    variance: Floats,
    peaks: Floats,
    detail: Floats,
    cell: int,
    growth: float,
    start: int,
    stop: int,
) -> None:
    rows, columns = detail.shape[:2]
    line = np.empty((columns + 1, _BINS), np.float32)
    for y in range(start, stop):
        down = min(max((y + 0.5) / cell - 0.5, 0.0), rows - 1.0)
        above, below = detail[int(down)], detail[min(int(down) + 1, rows - 1)]
        line[:columns] = above + np.float32(down - int(down)) * (below - above)
        line[columns] = line[columns - 1]
        for x in range(plane.shape[2]):
            across, peak = min(max((x + 0.5) / cell - 0.5, 0.0), columns - 1.0), peaks[y, x]
            column, index = int(across), min(int(peak * (_BINS - 1)), _BINS - 2)
            share = peak * (_BINS - 1) - index
            left = line[column, index] + share * (line[column, index + 1] - line[column, index])
            right = line[column + 1, index] + share * (line[column + 1, index + 1] - line[column + 1, index])
            # Black and white stay where they are.
            room = min(8 * peak, 8 * (1 - peak), 1.0)
            ratio = 1 + room * (left + (across - column) * (right - left)) / max(peak, 1e-9)
            for channel in range(len(plane)):
                plane[channel, y, x] *= ratio
                variance[channel, y, x] *= growth * growth
