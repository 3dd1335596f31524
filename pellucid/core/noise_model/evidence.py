"""What a witness saw of the noise, at many small sites all over a signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core.noise_model.clipping import Clipping
from pellucid.core.noise_model.readings import PATCH, Readings
from pellucid.core.signal import Floats

# White noise passes this in a patch once in fifty times, and a fine weave does so easily.
_MOST_HIGH_OVER_LOW = 2.0
# Likewise for a patch's greatest energy over its mean, once in seven times. Fine stripes do too.
_MOST_PEAK = 9.0
# White noise looks so in half of the patches that hold nothing else. Under this share, none was found.
_LEAST_WHITE_SHARE = 0.02
# The ratio between two rings of frequencies that still counts as flat. A blur of 0.4 samples exceeds it.
_FLAT = 1.3


@dataclass(frozen=True, eq=False)
class Evidence:
    """One channel's sites."""

    #: The flat index of each site's middle.
    places: NDArray[np.int64]
    #: The brightness without noise.
    levels: Floats
    #: The noise's variance in a fully trusted sample.
    variances: Floats
    #: The share of each site's surroundings that lies on an end of the channel's range.
    piled: Floats
    #: How far each site is to be trusted, from 0 to 1.
    weights: Floats

    def __len__(self) -> int:
        return len(self.places)

    def unclipped(self, clipping: Clipping) -> "Evidence":
        """With the variance that the noise had before it was cut off."""
        return replace(
            self, variances=self.variances / clipping.shown(self.levels, self.variances, self.piled)
        )


def white_evidence(readings: Readings) -> Evidence:
    """Without the network, only white noise is told from structure: it is as strong at all frequencies.

    In Gaussian noise the ratio of two energies says nothing of their sum, so this choice biases nothing.
    """
    white = (readings.low <= readings.high) & (readings.high <= _MOST_HIGH_OVER_LOW * readings.low)
    if readings.energies is not None:
        white &= readings.energies[1:].max(axis=0) <= _MOST_PEAK * readings.energies[1:].mean(axis=0)
    low, high = readings.low[white], readings.high[white]
    variances = low + readings.high_share * (high - low)
    return Evidence(
        readings.places[white], readings.means[white], variances, readings.pinned[white], np.ones_like(low)
    )


def looks_white(sites: Sequence[Evidence], readings: Sequence[Readings]) -> bool:
    """Whether the channels show white noise at all, given their `white_evidence`."""
    return sum(map(len, sites)) > _LEAST_WHITE_SHARE * sum(map(len, readings))


def top_evidence(readings: Readings) -> Evidence:
    """The high frequencies at face value, trusted less where they stand out from the median."""
    weights = 1 / (1 + np.square(readings.high / (2 * np.median(readings.high) + np.float32(1e-30))))
    return Evidence(
        readings.places, readings.means, readings.high, readings.pinned, np.maximum(weights, np.float32(1e-6))
    )


def is_flat_at_the_top(readings: Readings) -> bool:
    """Whether the patches with least at high frequencies have it evenly there. Texture and blur both fall."""
    if readings.energies is None or not len(readings):
        return False
    quiet = readings.energies[:, readings.high <= np.median(readings.high)]
    radii = np.hypot(*np.indices(PATCH)).ravel()
    upper, top = (float(np.median(quiet[ring])) for ring in ((radii >= 5.2) & (radii < 7), radii >= 7))
    return top / _FLAT < upper < top * _FLAT
