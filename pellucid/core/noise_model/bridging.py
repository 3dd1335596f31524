"""Measuring a spectrum where scattered gaps leave no whole patches."""

from dataclasses import replace

import numpy as np

from pellucid.core.filters.resample import enlarge, shrink
from pellucid.core.filters.sampling import Patches
from pellucid.core.gaps.filling import fill_gaps, typical_certainty
from pellucid.core.noise_model.readings import PATCH, Survey, read, survey
from pellucid.core.noise_model.scatter_sampling import Scatter
from pellucid.core.signal import Signal

# Gaps are bridged in a signal of this many positions, where this share around them is known, unless more
# than this share of the neighbourhoods look white.
_FEWEST_BRIDGED, _LEAST_BRIDGED_DENSITY, _MOST_WHITE_BRIDGED = 4096, 0.55, 0.05


def bridge_gaps(signal: Signal, where: Survey) -> tuple[Signal, Survey] | None:
    """The signal with its small gaps filled, if they hide a spectrum: correlated noise survives that."""
    if signal.certainty is None or not isinstance(where, Scatter) or signal.certainty.size < _FEWEST_BRIDGED:
        return None
    readings = read(signal.values[signal.channels // 2], where)
    if not len(readings) or np.mean(readings.low <= readings.high) > _MOST_WHITE_BRIDGED:
        return None
    known, factors = signal.certainty > 0, [1] * (signal.ndim - 2) + [2, 2]
    dense = enlarge(shrink(known.astype(np.float32), factors), factors, signal.shape) > _LEAST_BRIDGED_DENSITY
    certainty = np.where(known, signal.certainty, np.float32(typical_certainty(signal.certainty))) * dense
    if not isinstance(patches := survey(signal.shape, certainty), Patches) or patches.shape != PATCH:
        return None
    filled = np.where(known, signal.values, fill_gaps(signal.values, signal.certainty, quick=True)[0])
    return replace(signal, values=filled, certainty=certainty), patches
