"""The outer product of the gradient, which becomes the structure tensor once it is averaged."""

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.packing import elements
from pellucid.core.filters.separable import correlate_along
from pellucid.core.signal import Floats

#: Scharr's smoothing across a derivative, which makes its direction true.
SCHARR = (3 / 16, 10 / 16, 3 / 16)


def gradient_products(
    channels: Floats,
    scales: NDArray[np.floating] | float = 1,
    across: tuple[float, ...] | None = None,
    *,
    mirrored: bool = True,
) -> Floats:
    """Packed, and summed over the channels, of central differences times `scales[axis, channel]`.

    Beyond a border the signal is mirrored, or else goes on in a straight line.
    """
    ndim = channels.ndim - 1
    slopes = np.array([channels] * ndim, np.float32, order="C")
    for along, slope in enumerate(slopes):
        for axis in range(ndim):
            if taps := (-0.5, 0, 0.5) if axis == along else across:
                correlate_along(slope, 1 + axis, taps)
        if not mirrored:
            np.moveaxis(slope, 1 + along, 0)[[0, -1]] *= 2
    slopes *= np.asarray(scales, np.float32)[..., *[None] * ndim]
    return np.array([np.einsum("c...,c...->...", slopes[i], slopes[j]) for i, j in elements(ndim)])
