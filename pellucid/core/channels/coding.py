"""The channels of a domain of values, and decoding them a block at a time.

However many channels there are, a tile holds one block of them, and skips those that none of its samples use.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.channels import kernels
from pellucid.core.signal import Floats

#: The strength of a mode that has all the weight: 23/24 less a robust error of 0.
FULL_STRENGTH = 23 / 24

_BLOCK_CELLS = 64
# A channel farther than this from a cell moves its mode by under 1e-4 of the spacing.
_MARGIN = 7


@dataclass(frozen=True)
class Block:
    #: The channels in whose unit intervals modes are sought.
    cells: range
    #: The channels that this takes.
    channels: range


@dataclass(frozen=True)
class Code:
    """Quadratic B-spline channels, centred on the multiples of `spacing`."""

    spacing: float
    #: The number of channels round a periodic domain, at least 3; 0 for a finite domain.
    cycle: int = 0
    #: The exponent of alpha-synthesis; 0 for the strongest mode alone.
    alpha: float = 2.0

    def encode(self, values: Floats, weights: Floats, channels: range) -> Floats:
        """Shaped (channels, *positions)."""
        out = np.empty((len(channels), values.size), np.float32)
        kernels.encode(values.ravel(), weights.ravel(), self.spacing, channels.start, self.cycle, out)
        return out.reshape(len(channels), *values.shape)

    def decode(self, values: Floats, totals: Floats, averaged: Callable[[range], Floats]) -> Floats:
        """The modes' synthesis and the greatest strength, of channels that were made from these values.

        `averaged` gives any run of the channels, and `totals` is their sum at each position.
        """
        modes = np.zeros((3, totals.size), np.float32)
        for block in self.blocks(values):
            channels = averaged(block.channels).reshape(len(block.channels), -1)
            kernels.decode(channels, totals.ravel(), *self.arguments(block), modes)
        return modes[::2].reshape(2, *totals.shape)

    def arguments(self, block: Block) -> tuple[float, int, int, int, int, np.float32]:
        """What the decoding kernels need to know."""
        cells = block.cells
        return self.spacing, block.channels.start, self.cycle, cells.start, cells.stop, np.float32(self.alpha)

    def nearest(self, values: Floats) -> NDArray[np.int64]:
        """Each value's nearest channel."""
        return self.fold(np.rint(np.divide(values, self.spacing, dtype=np.float64)).astype(np.int64))

    def fold(self, channels: NDArray[np.int64]) -> NDArray[np.int64]:
        """On a periodic domain, the same channels in the one turn that is centred on 0."""
        return (channels + self.cycle // 2) % self.cycle - self.cycle // 2 if self.cycle else channels

    def blocks(self, values: Floats) -> Iterator[Block]:
        """Blocks that cover each cell in which an average of these values can have a mode."""
        if self.cycle:
            low = -(self.cycle // 2)
            high, slack = low + self.cycle - 1, _MARGIN
        else:
            low, high = (round(float(end) / self.spacing) for end in (values.min(), values.max()))
            slack = 1
        for start, stop in [(low, high + 1)] if high - low < _BLOCK_CELLS else self._runs(values, low, high):
            reach = range(max(start - _MARGIN, low - slack), min(stop + _MARGIN, high + 1 + slack))
            yield Block(range(start, stop), reach)

    def _runs(self, values: Floats, low: int, high: int) -> Iterator[tuple[int, int]]:
        used = np.unique(self.nearest(values))
        cells = np.unique(self.fold(used[:, None] + np.arange(-1, 2)).clip(low, high))
        index = 0
        while index < len(cells):
            end = int(np.searchsorted(cells, cells[index] + _BLOCK_CELLS))
            yield int(cells[index]), int(cells[end - 1]) + 1
            index = end


def wrap(differences: Floats, period: float) -> Floats:
    """The shortest way round a circle of this period; unchanged if the period is 0."""
    return (
        differences - np.float32(period) * np.rint(differences / np.float32(period))
        if period
        else differences
    )
