"""A filter's estimate and the network's err differently, so a mean of the two is better than either."""

from dataclasses import astuple

import numpy as np

from pellucid.core.filters.dilation import dilate
from pellucid.core.gaps.filling import trust
from pellucid.core.network.fitted import Blend
from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Floats

# The network sees a gap filled with copies of its rim, which misleads it this many samples around.
_GAP_REACH = 2


def blend(
    values: Floats, variance: Floats, network: tuple[Floats, Floats], weights: Blend, certainty: Floats | None
) -> float:
    """Mix the network's channels and error variances into the filter's. All are overwritten.

    Returns the network's mean share.
    """
    (difference, network_variance), (share, of_filter, of_network, of_difference) = network, astuple(weights)
    difference -= values
    if certainty is not None:
        near_gaps = dilate(trust(certainty) < 1, [_GAP_REACH] * certainty.ndim)
        np.copyto(difference, 0, where=near_gaps)
        own = variance[:, near_gaps]
    flats = [array.reshape(-1) for array in (values, variance, difference, network_variance)]

    def mix(run: slice) -> None:
        value, error, step, network_error = (flat[run] for flat in flats)
        value += share * step
        error[:] = of_filter * error + of_network * network_error + of_difference * step * step

    map_runs(mix, values.size)
    if certainty is None:
        return weights.share
    variance[:, near_gaps] = own
    return weights.share * (1 - float(near_gaps.mean()))
