"""Telling a raw frame from a grey picture.

Four filters over each 2 by 2 samples modulate their differences onto three corners of the spectrum, which
then stand over all the frequencies round them. A grid of spots has other harmonics there, and stripes fill an
axis.
"""

import numpy as np

from pellucid.core.filters.sampling import spread_out
from pellucid.core.signal import Signal

_SIDE, _MOST_BLOCKS = 32, 64
# A corner has this many times the power of any frequency round it, in this share of the blocks.
_LEAST_PROMINENCE, _LEAST_SHARE = 3, 0.2
# In working units. A pattern that is fainter does no harm.
_FAINTEST = 0.002


def shows_mosaic(signal: Signal) -> bool:
    planes = signal.values.reshape(-1, *signal.shape[-2:])
    counts = (len(planes), *(length // _SIDE for length in signal.shape[-2:]))
    if signal.channels > 1 or not all(counts):
        return False
    plane, row, column = np.unravel_index(spread_out(int(np.prod(counts)), _MOST_BLOCKS), counts)
    steps = np.arange(_SIDE)
    where = (
        plane[:, None, None],
        (_SIDE * row[:, None] + steps)[..., None],
        (_SIDE * column[:, None] + steps)[:, None],
    )
    blocks = planes[where].astype(np.float64)
    is_usable = np.ptp(blocks, axis=(1, 2)) > 0
    if signal.certainty is not None:
        is_usable &= signal.certainty.reshape(planes.shape)[where].all(axis=(1, 2))
    if not len(blocks := blocks[is_usable]):
        return False
    # The window keeps shading and edges out of the corners.
    window = np.sin(np.pi * (steps + 0.5) / _SIDE) ** 2 * 2 / _SIDE
    powers = np.square(np.abs(np.fft.fft2(blocks * np.outer(window, window))))

    def stands_out(down: int, across: int, reach: int = _SIDE // 4) -> bool:
        distances = np.maximum.outer(*(np.abs((steps - at + half) % _SIDE - half) for at in (down, across)))
        around = powers[:, (distances >= 2) & (distances <= reach)].max(axis=1)
        least = np.maximum(_LEAST_PROMINENCE * around, _FAINTEST**2)
        return bool(np.mean(powers[:, down, across] > least) >= _LEAST_SHARE)

    half = _SIDE // 2
    if stands_out(half // 2, half // 2, half // 4):
        return False  # Its period is longer, as that of an ordered dither is.
    # Along one axis alone, it is the lines of a sensor or of two fields that alternate.
    return stands_out(half, half) or (stands_out(0, half) and stands_out(half, 0))
