"""Smoothing through channel-coded feature maps (Felsberg 2012, sections 2.7 and 2.8).

Position is encoded in channels too, so the averages exist only at nodes a whole step apart.
"""

import math

import numpy as np

from pellucid.core.channels.coding import Code
from pellucid.core.channels.map_kernels import decode_map, encode_map, lay_out
from pellucid.core.runtime.tiling import Tile, map_tiles
from pellucid.core.signal import Floats

# The spline has a variance of 1/4 of the step squared, and interpolating between nodes adds 1/6.
_WIDTH_PER_STEP = math.sqrt(1 / 4 + 1 / 6)
# A tile's side in samples, and its least and greatest in steps.
_TILE, _FEWEST_STEPS, _MOST_STEPS = 384, 8, 96


def map_width(width: float) -> float:
    """The nearest width that nodes a whole number of samples apart can give."""
    return max(round(width / _WIDTH_PER_STEP), 1) * _WIDTH_PER_STEP


def finest_spacing(deviation: float, width: float) -> float:
    """The least channel spacing that the uncertainty relation (2.31 and 2.32) allows at this spatial width.

    A channel's standard deviation is half its spacing. `deviation` is that of the values, and the spatial
    one is taken as one sample, so that the result does not depend on how a picture is cropped.
    """
    return deviation / width


def smooth_map(values: Floats, weights: Floats, code: Code, width: float) -> Floats:
    """The values and their strengths, as (2, Y, X). All weights are above 0."""
    step = round(map_width(width) / _WIDTH_PER_STEP)
    # Nodes lie on the squares' corners, and their windows start a step and a half before them.
    lead = 3 * step // 2
    distances = ((np.arange(3 * step) + 0.5 - lead) / step).astype(np.float32)
    window = Code(1.0).encode(distances, np.ones_like(distances), range(1))[0]
    decoded = np.empty((2, *values.shape), np.float32)

    def work(tile: Tile) -> None:
        rows, columns = (run.stop - run.start for run in tile.core)
        top, left = (run.start * step for run in tile.core)
        used = values[*(slice(max(run.start * step - lead, 0), (run.stop + 2) * step) for run in tile.core)]
        modes = np.zeros((3, rows * columns * step * step), np.float32)
        for block in code.blocks(used):
            planes = np.empty((len(block.channels) + 1, rows + 1, columns + 1), np.float32)
            arguments = code.arguments(block)
            encode_map(values, weights, top - lead, left - lead, window, *arguments[:3], planes)
            decode_map(planes.reshape(len(planes), -1), columns + 1, step, *arguments, modes)
        lay_out(modes, columns, step, top, left, decoded)

    size = min(max(_TILE // step, _FEWEST_STEPS), _MOST_STEPS)
    map_tiles(work, [-(-length // step) for length in values.shape], size)
    return decoded
