"""A scene's own grain cannot be told from the noise, and goes with it. That is an error to own up to."""

import numpy as np

from pellucid.core.network.bands import enlarged
from pellucid.core.network.cells import BAND_SHARES, BANDS, CELL
from pellucid.core.signal import Floats

# In working units: the RMS of the white grain that the simulated photographs have.
_GRAIN = 1.7 / 255
# Under faint noise, the grain is taken to be at most this share of it.
_MOST_SHARE = 0.4
_TINY = np.float32(1e-30)


def grain_variance(told: Floats, span: float) -> Floats:
    """For each 2 by 2 samples, from the noise's spectrum in each cell and the range of the values."""
    noise = np.einsum("b,b...->...", BAND_SHARES, np.square(told[:BANDS]) + 2 * np.square(told[BANDS:]))
    grain, most = np.float32(_GRAIN * min(span, 1)) ** 2, np.float32(_MOST_SHARE**2) * noise + _TINY
    return enlarged(most * (grain / (grain + most)), CELL // 2)
