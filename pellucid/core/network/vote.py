"""Whether a picture has noise at all, by the vote of its cells.

Any one cell of fine texture may pass for noise. But noise is everywhere, and texture is not.
"""

import numpy as np

from pellucid.core.network import fitted
from pellucid.core.signal import Floats


def mean_vote(votes: Floats) -> float:
    """The chance of noise, over the cells that are not blank."""
    cast = votes[~np.isnan(votes)]
    return float(cast.mean(dtype=np.float64)) if len(cast) else 0.0


def belief(vote: float) -> float:
    """The share of the noise found that is taken to be noise. It has no step for rounding to fall over."""
    return float(np.interp(vote, fitted.VOTE_RAMP, (0, 1)))


def doubt(vote: float, removed: float) -> float:
    """What it adds to the squared error to remove only this share, over the square of the noise found."""
    return vote * (1 - removed) ** 2
