"""The estimate of a method that changes even noise-free samples, and so has no use for a noise model's."""

import numpy as np

from pellucid.core.certainty import certainty_from_uncertainty
from pellucid.core.colour import Basis
from pellucid.core.signal import Estimate, Floats, Signal


def linear_estimate(signal: Signal, basis: Basis, values: Floats, variance: Floats) -> Estimate:
    """From components that are linear in the channels, and their error variances. Both are overwritten."""
    uncertainty = basis.channel_variances(variance)
    uncertainty += np.float32(signal.units.step**2 / 12)
    np.sqrt(uncertainty, out=uncertainty)
    return Estimate(basis.channels(values), certainty_from_uncertainty(uncertainty), uncertainty)
