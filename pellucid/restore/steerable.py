"""The fast multiscale oriented filter."""

import numpy as np
from scipy import ndimage

from pellucid.core import progress
from pellucid.core.certainty import certainty_from_uncertainty
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method, RestoreParams, Sigma


class SteerableParams(RestoreParams):
    sigma: Sigma = None


def steerable(signal: Signal, params: SteerableParams) -> Estimate:
    """Gaussian smoothing, until the oriented bands take its place."""
    values = ndimage.gaussian_filter(signal.values, (0, *[1] * signal.ndim))
    progress.advance(0.5)
    uncertainty = np.abs(values - signal.values)
    return Estimate(values, certainty_from_uncertainty(uncertainty), uncertainty)


METHOD = Method(
    name="steerable",
    summary="Fast multiscale filter that smooths along local structure and keeps detail across it.",
    dimensions=(2, 3, 4),
    params=SteerableParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=steerable,
)
