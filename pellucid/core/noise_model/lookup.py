"""Functions of one value, tabulated so that they are quick to apply at any magnitude."""

import numpy as np

from pellucid.core.noise import Table
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Floats

_HALF = 2048
_EVEN = np.arange(1 - _HALF, _HALF) / _HALF
#: Where functions are tabulated: evenly in x / (1 + |x|), so densely where working values are.
NODES: Table = _EVEN / (1 - np.abs(_EVEN))


def apply_table(table: Table, source: Floats, target: Floats) -> None:
    """Write the function that has these values at `NODES`, and is straight between and beyond them."""
    rows = np.column_stack([NODES[:-1], table[:-1], np.diff(table) / np.diff(NODES)]).astype(np.float32)
    given, out = source.reshape(-1), target.reshape(-1)
    map_runs(lambda run: _look_up(rows, given[run], out[run]), len(out), 1 << 18)


def extended(levels: Table, known: Table, values: Table) -> Table:
    """Interpolate, and go on straight beyond both ends."""
    result = np.interp(levels, known, values)
    for end, inner, beyond in ((0, 1, levels < known[0]), (-1, -2, levels > known[-1])):
        result[beyond] += (
            (levels[beyond] - known[end]) * (values[end] - values[inner]) / (known[end] - known[inner])
        )
    return np.asarray(result)


@kernel("void(f4[:, ::1], f4[::1], f4[::1])")
def _look_up(rows: Floats, source: Floats, target: Floats) -> None:
    half, last = np.float32(_HALF), np.float32(len(rows) - 1)
    for index in range(len(source)):
        value = source[index]
        place = value / (np.float32(1) + abs(value)) * half + (half - np.float32(1))
        row = np.uint32(min(place, last) if place > 0 else np.float32(0))
        target[index] = rows[row, 1] + (value - rows[row, 0]) * rows[row, 2]
