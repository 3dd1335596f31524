"""Plain channel smoothing (Felsberg 2012, algorithm 2.3), and the tiling that its relatives share.

Beyond the borders the weight is 0, and channels are normalised, so a border needs no rule of its own.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pellucid.core.channels.coding import Code
from pellucid.core.filters.gaussian import gaussian_taps
from pellucid.core.filters.taps import Taps, correlate
from pellucid.core.runtime.tiling import Tile, map_tiles
from pellucid.core.signal import Floats

_TILE_SIZES = {2: (64, 256), 3: (16, 32, 64)}
_LARGEST_TILE = {2: 256, 3: 64}
# Channels are averaged so many samples at a time, which stay in cache.
_GROUP_SAMPLES = 1 << 17


class Window:
    """A Gaussian with these standard deviations in samples, for an array of this shape."""

    def __init__(self, widths: Sequence[float], shape: Sequence[int]) -> None:
        self.masks: list[Taps] = []
        self.reach: list[int] = []
        for axis, (width, length) in enumerate(zip(widths, shape, strict=True)):
            taps = gaussian_taps(width, length)
            unused = max(len(taps) // 2 - length + 1, 0)
            self.masks.append(Taps.along(axis, len(shape), taps[unused : len(taps) - unused]))
            self.reach.append(len(taps) // 2 - unused)

    def average(self, planes: Floats) -> Floats:
        """Of (planes, *positions) with margins of `reach`, which are used up."""
        return correlate(planes, self.masks)


def with_margins(array: Floats, tile: Tile, reach: Sequence[int]) -> Floats:
    """A tile's core with full margins, which are 0 beyond the array's borders."""
    shape = [run.stop - run.start + 2 * far for run, far in zip(tile.core, reach, strict=True)]
    starts = [far - run.start for run, far in zip(tile.inner, reach, strict=True)]
    part, padded = array[tile.outer], np.zeros(shape, np.float32)
    padded[*(slice(at, at + length) for at, length in zip(starts, part.shape, strict=True))] = part
    return padded


def in_groups(channels: range, samples: int, work: Callable[[range], Floats]) -> Floats:
    """What `work` gives for these channels, asked for few at a time where each takes many samples."""
    size = max(_GROUP_SAMPLES // samples, 1)
    parts = [work(channels[start : start + size]) for start in range(0, len(channels), size)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def decode_tiles(work: Callable[[Tile], Floats], shape: tuple[int, ...], reach: Sequence[int]) -> Floats:
    """The values and strengths, as (2, *shape), that `work` decodes in each tile."""
    decoded = np.empty((2, *shape), np.float32)

    def place(tile: Tile) -> None:
        decoded[:, *tile.core] = work(tile)

    sizes = zip(_TILE_SIZES[len(shape)], reach, strict=True)
    map_tiles(
        place, shape, [max(size, min(6 * far, _LARGEST_TILE[len(shape)])) for size, far in sizes], reach
    )
    return decoded


def smooth_tile(values: Floats, weights: Floats, code: Code, window: Window, tile: Tile) -> Floats:
    part, trust = (with_margins(array, tile, window.reach) for array in (values, weights))

    def averaged(channels: range) -> Floats:
        return in_groups(channels, part.size, lambda group: window.average(code.encode(part, trust, group)))

    return code.decode(values[tile.outer], window.average(trust[None])[0], averaged)


def smooth_plain(values: Floats, weights: Floats, code: Code, widths: Sequence[float]) -> Floats:
    """Encode, average each channel, decode: the values and their strengths. All weights are above 0."""
    window = Window(widths, values.shape)
    return decode_tiles(
        lambda tile: smooth_tile(values, weights, code, window, tile), values.shape, window.reach
    )
