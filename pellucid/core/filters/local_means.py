"""Taking the coarse bias out of an estimate."""

import numpy as np

from pellucid.core.filters.resample import add_enlarged, shrink
from pellucid.core.signal import Floats

# Where a smaller share is known, the correction fades.
_LEAST_SUPPORT = 0.1
#: Means over about this many samples a side are kept.
KEPT_MEAN = 24


def keep_local_means(
    noisy: Floats, certainty: Floats | None, estimate: Floats, side: int = KEPT_MEAN
) -> None:
    """Add to one channel's estimate, in place, the mean of what was taken within about `side` samples."""
    factors = [1] * (noisy.ndim - 2) + [side if length > 1 else 1 for length in noisy.shape[-2:]]
    if certainty is None:
        add_enlarged(shrink(noisy - estimate, factors), factors, estimate)
        return
    support = np.maximum(shrink(certainty, factors), np.float32(_LEAST_SUPPORT * certainty.max()))
    means = shrink((noisy - estimate) * certainty, factors)
    means /= support
    add_enlarged(means, factors, estimate)
