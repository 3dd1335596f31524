"""How much error coding may add to each region of a result, which can be told without the truth.

A good restorer's own error is uncorrelated with all that follows from its input. So the input's squared error
is the result's plus the square of the change, and the file's is the result's plus the square of the coder's
error. The file is then no worse than the input wherever coding moves the samples less than restoring did.
"""

import math
from dataclasses import dataclass

import numpy as np

from pellucid.formats.contents import Array

#: The side of a region, which lies on every codec's grid.
CELL = 32
# No restorer is ideal, so coding may use up only this share of the squared change.
_SHARE_OF_CHANGE = 0.5
# In squared levels: what a codec's finest setting adds in rounding colours and coefficients.
_ROUNDING = 1 / 3
# Shares of the result's own squared error, which cost 0.1 dB and 0.2 dB.
_NEGLIGIBLE, _AFFORDABLE = 10**0.01 - 1, 10**0.02 - 1
# In a frame that is judged in part, a region's mean is over at least this many samples.
_FEWEST_JUDGED = CELL * CELL // 2
#: From red, green and blue to luma and the two colour differences, as in JPEG.
TO_YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], "f4")


def allowance(restored: Array, given: Array, judged: Array | None = None) -> Array:
    """The mean squared error that each region may get, for samples as (Y, X, channels)."""
    return _SHARE_OF_CHANGE * errors(given, restored, judged)


def errors(written: Array, restored: Array, judged: Array | None = None) -> Array:
    """Each region's mean squared error, as (measures, rows, columns).

    The first measure is over all channels. Colour has luma's too, which no gain in chroma makes up for.
    """
    difference = np.subtract(written, restored, dtype=np.float32)
    if judged is not None:
        difference *= judged[..., None]
    parts = [difference]
    if difference.shape[-1] == 3:
        parts.append((difference.reshape(-1, 3) @ TO_YCBCR[0]).reshape(*difference.shape[:2], 1))
    rows, columns = map(region_starts, difference.shape[:2])
    counts = np.outer(np.diff([*rows, len(difference)]), np.diff([*columns, difference.shape[1]]))
    if judged is not None:
        counts = np.maximum(
            _square_sums(judged[..., None].astype(np.float32)), np.minimum(counts, _FEWEST_JUDGED)
        )
    return np.array([_square_sums(part) / (counts * part.shape[-1]) for part in parts], np.float32)


def detail(samples: Array) -> Array:
    """As `errors`, of each sample against its diagonal neighbour."""
    return errors(np.pad(samples, ((1, 0), (1, 0), (0, 0)), "edge")[:-1, :-1], samples)


@dataclass(frozen=True)
class Tolerance:
    #: The least step between two values.
    level: float
    #: The result's RMS error, if there is an estimate.
    expected: float | None

    @property
    def slack(self) -> float:
        """What a region may get beyond its allowance. Without it, nothing but an exact file would do."""
        return _ROUNDING * self.level**2 + _NEGLIGIBLE * (self.expected or 0) ** 2

    @property
    def affordable(self) -> float:
        """The mean squared error that costs 0.2 dB of the result."""
        return _AFFORDABLE * self.expected**2 if self.expected else math.inf

    def strain(self, found: Array, allowed: Array) -> float:
        """From `errors` and `allowance`. It passes up to 1. On average, half of the slack may be used."""
        excess = np.maximum(found - allowed, 0).mean(axis=(1, 2))
        return float(max(self.strains(found, allowed).max(), 2 * excess.max() / self.slack))

    def strains(self, found: Array, allowed: Array) -> Array:
        """Each region's error over its limit."""
        return np.asarray(found / (allowed + self.slack))


def region_starts(length: int, side: int = CELL) -> list[int]:
    """A short remainder joins the last region."""
    return list(range(0, max(length - CELL // 2, 0) + 1, side))


def _square_sums(values: Array) -> Array:
    height, width, channels = values.shape
    bands = np.split(values.reshape(height, -1), region_starts(height)[1:])
    lines = np.array([np.einsum("ij,ij->j", band, band) for band in bands])
    return np.add.reduceat(lines, channels * np.array(region_starts(width)), 1)
