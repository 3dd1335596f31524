"""Axes whose ends meet, as in a panorama of 360 degrees."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.signal import Estimate, Signal
from pellucid.method import Halo

# Margins keep the grids of the network and of a codec's blocks.
_STEP = 64


def round_the_ends(
    apply: Callable[[Signal], Estimate], signal: Signal, letters: str, halo: Halo, *, regrids: bool
) -> Estimate:
    """Each end is shown what lies beyond the other. A new grid has no samples in the plane's margins."""
    plane = -(-halo.plane // _STEP) * _STEP
    margins = [(plane if axis in "YX" else halo.stack) * (axis in letters) for axis in signal.axes]
    if not any(margins):
        return apply(signal)

    def padded(array: NDArray[Any] | None) -> Any:
        if array is None:
            return None
        return np.pad(
            array, [(0, 0)] * (array.ndim - signal.ndim) + [(each, each) for each in margins], "wrap"
        )

    def cropped(array: NDArray[Any] | None) -> Any:
        if array is None:
            return None
        spans = [slice(each, -each or None) for each in margins]
        return np.ascontiguousarray(array[..., *spans[:-2], *([slice(None)] * 2 if regrids else spans[-2:])])

    top, left = signal.where.origin
    estimate = apply(
        replace(
            signal,
            values=padded(signal.values),
            certainty=padded(signal.certainty),
            error=padded(signal.error),
            place=signal.where._replace(origin=(top - margins[-2], left - margins[-1])),
        )
    )
    untouched = estimate.untouched
    return replace(
        estimate,
        values=cropped(estimate.values),
        certainty=cropped(estimate.certainty),
        uncertainty=cropped(estimate.uncertainty),
        maps={name: cropped(array) for name, array in estimate.maps.items()},
        untouched=cropped(
            untouched if untouched is None else np.broadcast_to(untouched, estimate.values.shape)
        ),
    )
