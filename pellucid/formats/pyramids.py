"""The coarser levels of a pyramid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.lazy import Read, Region, sides
from pellucid.formats.samples import known_samples


def shrunk(finer: Any, shape: Sequence[int], nodata: float | None, *, picks: bool = False) -> Read:
    """The means of the known samples of the level before, or with `picks` the first of each."""
    factors = [max(round(fine / coarse), 1) for fine, coarse in zip(finer.shape, shape, strict=True)]

    def read(region: Region) -> Array:
        spans = zip(region, factors, finer.shape, strict=True)
        fine = finer[
            tuple(slice(min(part.start * by, end - 1), min(part.stop * by, end)) for part, by, end in spans)
        ]
        pairs = list(zip(sides(region), factors, strict=True))
        lacking = [(0, side * by - there) for (side, by), there in zip(pairs, fine.shape, strict=True)]
        cells = np.pad(fine, lacking, "edge").reshape([length for pair in pairs for length in pair])
        first = cells[(slice(None), 0) * len(pairs)]
        if picks:
            return np.asarray(first)
        known, within = known_samples(cells, nodata), tuple(range(1, cells.ndim, 2))
        counts = known.sum(axis=within, dtype=np.int32)
        means = cells.sum(within, np.result_type(fine.dtype, np.float32), where=known) / np.maximum(counts, 1)
        means = np.rint(means) if fine.dtype.kind in "biu" else means
        return np.where(counts, means, first).astype(fine.dtype)

    return read
