"""Areas of exactly one value: masked out, saturated or drawn, and so without noise."""

import numpy as np
from numpy.typing import NDArray

from pellucid.core.signal import Floats

Mask = NDArray[np.bool_]

#: The side of the smallest area that counts as blank: more than a JPEG block, which may be flat by itself.
LEAST_SIDE = 10


def blank_positions(channels: Floats) -> Mask:
    """Where every one of the channels is blank."""
    blank = blank_areas(channels[0], LEAST_SIDE)
    for channel in channels[1:] if blank.any() else ():
        blank &= blank_areas(channel, LEAST_SIDE)
    return blank


def blank_areas(values: Floats, side: int) -> Mask:
    """The samples that lie in some square of this side, in the last two axes, that holds one value only."""
    blank = np.zeros(values.shape, bool)
    if min(values.shape[-2:]) < side:
        return blank
    first = values[..., :-1, :-1]
    flat = (first == values[..., 1:, :-1]) & (first == values[..., :-1, 1:]) & (first == values[..., 1:, 1:])
    for step in _doubling_steps(side - 2):
        flat = flat[..., step:, :] & flat[..., :-step, :]
        flat = flat[..., step:] & flat[..., :-step]
    blank[..., : flat.shape[-2], : flat.shape[-1]] = flat
    for step in _doubling_steps(side - 1):
        blank[..., step:, :] |= blank[..., :-step, :].copy()
        blank[..., step:] |= blank[..., :-step].copy()
    return blank


def _doubling_steps(reach: int) -> list[int]:
    """Shifts whose sums give every distance up to `reach`, and no more."""
    steps: list[int] = []
    while sum(steps) < reach:
        steps.append(min(sum(steps) + 1, reach - sum(steps)))
    return steps
