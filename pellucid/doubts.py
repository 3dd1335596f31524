"""Guesses and arguments that are allowed, but probably not meant."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_COLOUR_COUNTS = (3, 4)
_LOOKED_AT = 1 << 20
# An object covers some of the data, little of its rim, and hangs together.
_LEAST_SHARE, _MOST_OF_THE_RIM, _MOST_EDGES = 0.05, 0.3, 0.25
# It stands out from the background by this many of the background's standard deviations.
_CONTRAST = 2


def doubt_guessed_axes(shape: tuple[int, ...], axes: str) -> list[str]:
    if axes not in ("ZYX", "TZYX") or shape[-3] not in _COLOUR_COUNTS:
        return []
    return [
        f"The shape {shape} was taken as {shape[-3]} slices ({axes}). If they are colour channels, give the "
        f"axes as {axes.replace('Z', 'C')}. Giving them as {axes} ends this warning."
    ]


def doubt_mask(data: NDArray[Any], axes: str, known: NDArray[np.float32]) -> list[str]:
    """Many tools mark what is to be kept. `known` has a value for each position, and is 0 under the mask."""
    step = int(np.ceil((known.size / _LOOKED_AT) ** (1 / known.ndim)))
    thinned, letters = (slice(None, None, step),) * known.ndim, axes.replace("C", "")
    marked = np.moveaxis(known[thinned] == 0, [letters.index("Y"), letters.index("X")], [-2, -1])
    rim = np.concatenate([marked[..., [0, -1], :].ravel(), marked[..., [0, -1]].ravel()])
    edges = np.count_nonzero(np.diff(marked, axis=-1)) + np.count_nonzero(np.diff(marked, axis=-2))
    if (
        marked.mean() < _LEAST_SHARE
        or rim.mean() > _MOST_OF_THE_RIM
        or edges > _MOST_EDGES * 2 * marked.sum()
    ):
        return []
    values = (np.moveaxis(data, axes.index("C"), 0)[0] if "C" in axes else data)[thinned]
    values = np.abs(values) if values.dtype.kind == "c" else values.astype(np.float64)
    with np.errstate(all="ignore"):
        inside, outside = (values[(known[thinned] == 0) == side] for side in (True, False))
        inside, outside = inside[np.isfinite(inside)], outside[np.isfinite(outside)]
        # A true gap mostly holds one value.
        if not inside.size or not outside.size or np.mean(inside == np.median(inside)) > 0.5:
            return []
        if not np.sqrt(np.mean(np.square(inside - outside.mean()))) > _CONTRAST * outside.std():
            return []
    return [
        "The mask covers what looks like the object, and leaves the background. A mask marks what is "
        "missing, so the object is discarded and filled in. If yours marks what to keep, invert it."
    ]
