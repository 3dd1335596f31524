"""Finding a picture's coding: from its file, from a quality setting, or from the samples alone.

On the encoder's own grid, the coefficients of a decoded picture lie on multiples of their steps, off only by
the rounding of the samples. On any other grid they do not.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pellucid.core.filters.sampling import spread_out
from pellucid.core.repairs.jpeg.coding import (
    CHROMA_TABLE,
    LUMA_TABLE,
    SIDE,
    Coding,
    Pair,
    Plane,
    Table,
    block_dct,
    colour_basis,
    table_at,
)
from pellucid.core.repairs.jpeg.steps import SCATTER, find_chroma, find_steps
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal

_GRID_BLOCKS, _SURVEYED_SAMPLES, _SURVEYED_SIDE = 150, 1 << 14, 640
# The true grid is sparser than the median one by at least this, in the mean logarithm of a coefficient.
_LEAST_SPARSITY = 0.06
# Decoding makes at least this many different values even of a drawing, whose own few would pass for steps.
# In working units. No JPEG's samples lie closer together.
_FINEST_LEVEL = 1e-9
_FEWEST_VALUES = 24


@progress.share(0.1)
def find_coding(signal: Signal) -> Coding | None:
    """The coding of a picture, or None if it shows no sign of one."""
    return coding_in_file(signal) or coding_in_samples(signal)


def coding_in_file(signal: Signal) -> Coding | None:
    """The coding that the file stated. Of four inks it does not say how they were mixed."""
    stated = signal.hints.get("jpeg")
    if stated is None or len(stated["tables"]) != signal.channels or signal.channels > 3:
        return None
    most, origin = np.max(stated["subsampling"], axis=0), stated["origin"]
    planes = tuple(
        Plane(np.maximum(table, 1.0), (int(most[0] // down), int(most[1] // across)), origin)
        for table, (down, across) in zip(stated["tables"], stated["subsampling"], strict=True)
    )
    low, high = signal.units.limits
    depth = 16 if 256 < (high - low) * signal.units.scale < np.inf else 1
    return Coding(planes, stated["ycbcr"], 1 / signal.units.scale, "file", depth)


def coding_at(signal: Signal, quality: int) -> Coding:
    """What libjpeg does at this quality, on the grid that the picture shows."""
    known = find_coding(signal)
    if known is None:
        colours = (Plane(CHROMA_TABLE, (2, 2)),) * 2 if signal.channels == 3 else ()
        planes = (Plane(LUMA_TABLE),) * (signal.channels - len(colours)) + colours
        known = Coding(planes, bool(colours), _nominal_level(signal), "given")
    tables = [
        CHROMA_TABLE if known.ycbcr and index in (1, 2) else LUMA_TABLE for index in range(signal.channels)
    ]
    return replace(
        known,
        source="given",
        planes=tuple(
            plane and replace(plane, table=table_at(quality, table) * known.depth)
            for plane, table in zip(known.planes, tables, strict=True)
        ),
    )


def coding_in_samples(signal: Signal) -> Coding | None:
    """The coding that a decoded picture shows, even if cropped; None if it shows none."""
    if min(signal.shape) < 2 * SIDE or (level := _level(signal)) is None:
        return None
    # The middle of a large picture shows enough. It starts on a whole number of the largest blocks.
    starts = (max(length - _SURVEYED_SIDE, 0) // (4 * SIDE) * 2 * SIDE for length in signal.shape)
    middle = tuple(slice(start, start + _SURVEYED_SIDE) for start in starts)
    values = signal.values[:, *middle]
    for ycbcr in (True, False) if signal.channels in (3, 4) else (False,):
        basis = colour_basis(signal.channels, ycbcr)
        if (origin := _grid(signal.values, basis.forward[0] / level)) is None:
            continue
        components = basis.components(values / np.float32(level))
        # A decoder may have clipped the samples at either end of the range.
        clipped = ((values == values.min()) | (values == values.max())).any(axis=0)
        if signal.certainty is not None:
            clipped |= signal.certainty[middle] == 0
        if first := find_steps(components[0], clipped, Plane(LUMA_TABLE, origin=origin)):
            planes = [first, *[find_chroma(components[1:3], clipped, first)] * 2] if ycbcr else [first]
            others = (find_steps(part, clipped, first) for part in components[len(planes) :])
            return Coding((*planes, *others), ycbcr, level, "samples")
    return None


def _nominal_level(signal: Signal) -> float:
    """1/255 of white, which is taken to be 1, 255 or 65535: the least of them that the samples stay under."""
    units = signal.units
    peak = float(signal.values.max()) * units.scale + units.offset
    white = 1 if peak < 2 and not units.step else 255 if peak < 510 else 65535
    return white / 255 / units.scale


def _level(signal: Signal) -> float | None:
    """The distance between neighbouring values, which survives any change of units; None in a drawing."""
    flat = signal.values[0].reshape(-1)
    values = np.unique(flat[spread_out(len(flat), _SURVEYED_SAMPLES)]).astype(np.float64)
    if len(values) < _FEWEST_VALUES:
        return None
    gaps = np.diff(values)
    level = float(gaps[gaps < 1.5 * gaps.min()].mean()) if len(values) <= 256 else _nominal_level(signal)
    return level if _FINEST_LEVEL < level < 1 / _FINEST_LEVEL else None


def _grid(values: Floats, mixture: Table) -> Pair | None:
    """The origin at which blocks of this mixture of the channels are sparsest, if one stands out."""
    areas = sliding_window_view(values, (2 * SIDE - 1,) * 2, axis=(1, 2))[:, ::SIDE, ::SIDE]
    rows, columns = np.unravel_index(
        spread_out(areas.shape[1] * areas.shape[2], _GRID_BLOCKS), areas.shape[1:3]
    )
    mixed = np.einsum("c,cnyx->nyx", mixture, areas[:, rows, columns]).astype(np.float32)
    mixed = mixed[np.ptp(mixed, axis=(1, 2)) > 2]
    if not len(mixed):
        return None
    blocks = block_dct(sliding_window_view(mixed, (SIDE, SIDE), axis=(1, 2)))
    density = np.log(np.abs(blocks) + np.float32(SCATTER)).mean(axis=(0, 3, 4))
    down, across = divmod(int(density.argmin()), SIDE)
    return (down, across) if density.min() < np.median(density) - _LEAST_SPARSITY else None
