"""Local maxima of a map."""

import numpy as np
from numpy.typing import NDArray

from pellucid.core.signal import Floats


def highest_peaks(
    values: Floats, least: float, reach: int, most: int, *, periodic: bool = False
) -> NDArray[np.int64]:
    """The indices of values above `least` that none within `reach` exceeds, as rows, the highest first."""
    from scipy import ndimage

    highest = ndimage.maximum_filter(values, 2 * reach + 1, mode="wrap" if periodic else "nearest")
    places = np.argwhere((values == highest) & (values > least))
    places = places[np.argsort(-values[tuple(places.T)], kind="stable")]
    found: list[NDArray[np.int64]] = []
    while len(places) and len(found) < most:  # Of equal neighbours, only the first.
        found.append(places[0])
        places = places[np.abs(places - places[0]).max(axis=1) > reach]
    return np.array(found, np.int64).reshape(-1, values.ndim)
