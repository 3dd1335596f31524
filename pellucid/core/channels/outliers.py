"""Telling outliers from noise, so that they do not spoil the measures that set the smoothing.

The smoothing itself needs none of this: an outlier only makes a weak mode of its own.
"""

import numpy as np

from pellucid.core.channels.coding import wrap
from pellucid.core.filters.gaussian import smooth
from pellucid.core.gaps.filling import interpolate
from pellucid.core.noise_model.impulses import USUAL_THRESHOLD, Mask, find_impulses
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats

# Outliers are present if they make this share of the known samples, and number this many.
_LEAST_SHARE, _FEWEST = 0.005, 8
# An average this wide, in samples, has none of the high frequencies in which noise is measured.
_TREND_WIDTH = 1.5


@progress.uncounted()
def find_outliers(values: Floats, certainty: Floats, step: float) -> Mask:
    """The impulses in one channel, if there are enough to matter."""
    planes = interpolate(values[None], certainty).reshape(-1, *values.shape[-2:])
    known = (certainty > 0).reshape(planes.shape)
    found = np.array(
        [find_impulses(*plane, USUAL_THRESHOLD, step) for plane in zip(planes, known, strict=True)]
    )
    matter = np.count_nonzero(found) >= max(_LEAST_SHARE * np.count_nonzero(known), _FEWEST)
    return np.asarray(found.reshape(values.shape) & matter)


def without_trend(values: Floats, certainty: Floats, period: float) -> Floats:
    """Periodic values as distances from their local mean, which keep the noise and have no wrap."""
    angles = values * np.float32(2 * np.pi / period)
    vectors = np.stack([np.sin(angles), np.cos(angles)]) * certainty
    smooth(vectors, _TREND_WIDTH, (1.0, 1.0))
    return wrap(values - np.arctan2(*vectors) * np.float32(period / (2 * np.pi)), period)
