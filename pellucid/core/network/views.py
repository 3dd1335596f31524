"""Showing the network a small picture several ways. It errs differently each time, so the mean is better."""

import numpy as np

from pellucid.core.network.briefing import network_inputs
from pellucid.core.network.cells import CELL
from pellucid.core.network.forward import Found, forward
from pellucid.core.network.inputs import Overview
from pellucid.core.signal import Floats

# The further views: how far each is shifted along Y and X, and whether it is reversed along them.
_VIEWS = (((5, 5), (-1, -1)), ((2, 7), (-1, 1)), ((7, 2), (1, -1)))
# All views together have at most this many positions. Two gain about 0.06 dB, and four 0.1.
_MOST_POSITIONS = 600_000


def view_count(positions: int) -> int:
    return min(max(_MOST_POSITIONS // positions, 1), 1 + len(_VIEWS))


def find(tile: Floats, whole: Overview, told: Floats | None, strength: float, views: int) -> Found:
    """The noise is the mean over so many views, and the rest is the first one's."""
    (found,) = forward([network_inputs(tile, whole, told, strength)])
    noise, (rows, columns) = found.noise, tile.shape[1:]
    for (top, left), (down, across) in _VIEWS[: views - 1]:
        shifted = np.pad(tile, [(0, 0), (top, CELL - top), (left, CELL - left)], "symmetric")
        turn = np.s_[:, ::down, ::across]
        own = None if told is None else np.pad(told, [(0, 0), (0, 1), (0, 1)], "edge")[turn]
        (other,) = forward([network_inputs(np.ascontiguousarray(shifted[turn]), whole, own, strength)])
        noise += other.noise[turn][:, top : top + rows, left : left + columns]
    return found if views == 1 else found._replace(noise=noise / np.float32(views))
