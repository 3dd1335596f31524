"""Channel smoothing that keeps corners (Felsberg 2012, algorithm 2.5).

A channel is averaged only inside its active region. The regions cover each sample a few times over, however
many channels there are, so they are held as lists of their samples.
"""

import threading
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from pellucid.core.channels.averaging import Window, decode_tiles, in_groups, smooth_tile, with_margins
from pellucid.core.channels.coding import Code, wrap
from pellucid.core.channels.minimum_cut import minimum_cut
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.tiling import Tile
from pellucid.core.signal import Floats

#: Each channel's active samples, as rising flat indices.
Regions = Mapping[int, NDArray[np.uint32]]

# Theta and lambda of equation 2.24.
THRESHOLD = 1 / 16
PENALTY = 0.3
# Each cut takes the whole picture, in time and in memory. So the rarest channels beyond this many have none,
# and only a few run at once.
MOST_CUTS = 1024
_CUTS_AT_ONCE = 3
# A sample whose active channels make no mode this strong lies in no region, and is smoothed plainly.
_LEAST_STRENGTH = 0.25
# The share that a region's channel loses at a sample whose own value is far from it.
_DISSENT = 0.4


def active_regions(values: Floats, weights: Floats, code: Code) -> Regions:
    """For each channel, the set of least energy (2.24), with each sample's evidence scaled by its weight."""
    used, counts = np.unique(code.nearest(values), return_counts=True)
    common = used[np.argsort(-counts, kind="stable")[:MOST_CUTS]]
    channels = [int(channel) for channel in np.unique(code.fold(common[:, None] + np.arange(-1, 2)))]
    turns = threading.Semaphore(_CUTS_AT_ONCE)

    def cut(channel: int) -> NDArray[np.uint32]:
        with turns:
            gains = code.encode(values, weights, range(channel, channel + 1))[0]
            gains -= np.float32(THRESHOLD) * weights
            return np.flatnonzero(minimum_cut(gains, PENALTY)).astype(np.uint32)

    return dict(zip(channels, parallel_map(cut, channels), strict=True))


def smooth_graph_cut(values: Floats, weights: Floats, code: Code, widths: Sequence[float]) -> Floats:
    """The values and their strengths, as (2, Y, X). All weights are above 0."""
    regions = active_regions(values, weights, code)
    window = Window(widths, values.shape)

    def work(tile: Tile) -> Floats:
        part, trust = (with_margins(array, tile, window.reach) for array in (values, weights))
        core = tuple(slice(far, length - far) for far, length in zip(window.reach, part.shape, strict=True))

        def average(channels: range) -> Floats:
            """Normalized averaging inside each region (2.23)."""
            members = [regions.get(int(channel)) for channel in code.fold(np.array(channels))]
            inside = np.stack([_mask(each, values.shape[1], tile, window.reach) for each in members])
            sums = window.average(inside * code.encode(part, trust, channels))
            sums *= _agreement(part[core], code, channels)
            sums *= inside[:, *core] / np.maximum(window.average(inside * trust), np.float32(1e-30))
            return sums

        plain = smooth_tile(values, weights, code, window, tile)
        bounded = code.decode(
            values[tile.outer], np.ones_like(plain[0]), lambda run: in_groups(run, part.size, average)
        )
        return np.where(bounded[1] > _LEAST_STRENGTH, bounded, plain)

    return decode_tiles(work, values.shape, window.reach)


def _agreement(values: Floats, code: Code, channels: range) -> Floats:
    """1 for the channels near each sample's own value, and less for the rest.

    A cut closes narrow notches, so the tip of a corner lies in both sides' regions. Its own value decides.
    """
    centres = np.array(channels, np.float32)[:, None, None]
    distances = np.abs(wrap(values / np.float32(code.spacing) - centres, code.cycle))
    return np.asarray(1 - np.float32(_DISSENT) * np.clip(distances - np.float32(2.5), 0, 1))


def _mask(members: NDArray[np.uint32] | None, width: int, tile: Tile, reach: Sequence[int]) -> Floats:
    """1 at a region's samples, on a tile with its margins."""
    (rows, columns), (top, left) = (
        tile.outer,
        (run.start - far for run, far in zip(tile.core, reach, strict=True)),
    )
    mask = np.zeros(
        [run.stop - run.start + 2 * far for run, far in zip(tile.core, reach, strict=True)], np.float32
    )
    if members is not None:
        lines = np.arange(rows.start, rows.stop)
        starts, stops = (
            np.searchsorted(members, (lines * width + end).astype(np.uint32))
            for end in (columns.start, columns.stop)
        )
        counts = stops - starts
        chosen = members[np.repeat(stops - np.cumsum(counts), counts) + np.arange(counts.sum())]
        mask.reshape(-1)[chosen + np.repeat((lines - top) * mask.shape[1] - lines * width - left, counts)] = 1
    return mask
