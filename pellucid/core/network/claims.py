"""What a known noise says of the error, beyond what the network has learnt."""

import numpy as np

from pellucid.core.network.bands import enlarged
from pellucid.core.network.cells import BAND_SHARES, BANDS, CELL
from pellucid.core.signal import Floats

# In working units: the RMS of the white grain that clean photographs have of their own.
_GRAIN = 1.7 / 255
# Under faint noise, the grain is taken to be at most this share of it.
_MOST_GRAIN_SHARE = 0.4
_TINY = np.float32(1e-30)


def bound_claims(variance: Floats, told: Floats, span: float) -> None:
    """Correct squared errors (channels, Y / 2, X / 2) in place, given the noise's spectrum in each cell.

    `span` is the range of the picture's values.

    A scene's own grain cannot be told from the noise, and goes with it. And an estimate errs no more than the
    samples did, unless a codec has taken fine detail away, in which case it has taken the fine noise too.
    """
    powers = np.square(told[:BANDS]) + 2 * np.square(told[BANDS:])
    noise = np.einsum("b,b...->...", BAND_SHARES, powers) + _TINY
    whiteness = np.clip(powers[-1] / noise, 1e-3, 1)
    grain, most = np.float32(_GRAIN * min(span, 1)) ** 2, np.float32(_MOST_GRAIN_SHARE**2) * noise
    variance += enlarged(most * (grain / (grain + most)), CELL // 2)
    variance *= np.minimum(enlarged(noise / whiteness, CELL // 2) / variance.mean(axis=0), 1)
