"""Telling a raw frame from a grey picture.

A colour filter array modulates the colours onto three corners of the spectrum. Its two greens lie on a
diagonal, so the corners along Y and X are equal or opposite, where stripes and weaves have one or any ratio.
"""

import numpy as np

from pellucid.core.filters.sampling import spread_out
from pellucid.core.signal import Signal

_SIDE, _MOST_BLOCKS, _FEWEST_BLOCKS = 16, 256, 4
# A mosaic's colours are this many times the difference between its greens, and its standard error.
_LEAST_CONTRAST = 6
# Red and blue differ by this many times what the greens do, in the typical block. A chequerboard's do not.
_LEAST_COLOUR = 1.3
# In working units. A pattern that is fainter does no harm.
_FAINTEST = 0.004


def shows_mosaic(signal: Signal) -> bool:
    rows, columns = (length // _SIDE for length in signal.shape[-2:])
    if signal.channels > 1 or rows * columns < _FEWEST_BLOCKS:
        return False
    planes = signal.values.reshape(-1, *signal.shape[-2:])
    counts = (len(planes), rows, columns)
    plane, row, column = np.unravel_index(spread_out(len(planes) * rows * columns, _MOST_BLOCKS), counts)
    steps = np.arange(_SIDE)
    where = (
        plane[:, None, None],
        (_SIDE * row[:, None] + steps)[..., None],
        (_SIDE * column[:, None] + steps)[:, None],
    )
    blocks = planes[where].astype(np.float64)
    if signal.certainty is not None:
        blocks = blocks[signal.certainty.reshape(planes.shape)[where].all(axis=(1, 2))]
    if len(blocks) < _FEWEST_BLOCKS:
        return False
    # The window keeps shading and edges out of the corners.
    level = np.sin(np.pi * (steps + 0.5) / _SIDE) ** 2 * 2 / _SIDE
    turning = level * (-1) ** steps
    across, down, both = (
        np.einsum("y,nyx,x->n", rows, blocks, columns)
        for rows, columns in ((level, turning), (turning, level), (turning, turning))
    )
    greens, colours = sorted(
        ((across + sign * down) / 2 for sign in (1, -1)), key=lambda part: np.median(np.abs(part))
    )
    scatter = float(np.median(np.abs(greens)))
    chance = max(abs(np.median(greens)), 2 * scatter / len(greens) ** 0.5)
    is_patterned = np.hypot(np.median(colours), np.median(both)) > max(_LEAST_CONTRAST * chance, _FAINTEST)
    return bool(is_patterned and np.median(np.abs(colours)) > max(_LEAST_COLOUR * scatter, _FAINTEST / 4))
