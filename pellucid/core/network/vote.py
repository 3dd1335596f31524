"""Whether a picture has noise at all, by the vote of its cells.

Any one cell of fine texture may pass for noise. But noise is everywhere, and texture is not.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pellucid.core.network import fitted
from pellucid.core.signal import Floats

# Planes of one stack come from one instrument, so noise in some multiplies the odds of it in the rest.
# So does being a raw frame, which nothing has smoothed.
_SHARED_ODDS = 10


def mean_vote(votes: Floats) -> float:
    """The chance of noise, over the cells that are not blank."""
    cast = votes[~np.isnan(votes)]
    return float(cast.mean(dtype=np.float64)) if len(cast) else 0.0


def among(vote: float, others: Sequence[float]) -> float:
    """The chance of noise in some planes, given the votes of a stack's other planes."""
    return float(likelier(vote, belief(max(others, default=0))))


def likelier(votes: Any, weight: float = 1) -> Any:
    """Where there is other evidence of noise, with this weight."""
    factor = _SHARED_ODDS**weight
    return factor * votes / (1 + (factor - 1) * votes)


def belief(vote: float) -> float:
    """The share of the noise found that is taken to be noise. It has no step for rounding to fall over."""
    return float(np.interp(vote, fitted.VOTE_RAMP, (0, 1)))


def doubt(vote: float, removed: float) -> float:
    """What it adds to the squared error to remove only this share, over the square of the noise found."""
    return vote * (1 - removed) ** 2
