"""Measuring white noise from the signal itself.

Structure shows first in a patch's low frequencies. So the patches that are quiet there are chosen, and the
noise is read from their high frequencies, which the choice has not biased.
"""

import numpy as np

from pellucid.core.noise import Noise
from pellucid.core.patch_sampling import Patches, sample_patches
from pellucid.core.signal import Floats

# Smaller patches serve where gaps leave too few whole large ones.
_PATCH_SIZES = ((8, 8), (4, 4), (2, 2), (1, 2), (2, 1))
# Reads sigma to about 1% where a tenth of the picture is quiet.
_MOST_PATCHES = 6000
_ENOUGH_PATCHES = 100
# The quietest patches that are always used: this fraction, and at least this many.
_QUIET_FRACTION = 0.03
_FEWEST_QUIET = 30
# A patch more pinned than this is saturated or drawn, and does not show the noise.
_MOST_PINNED = 0.2
# In a mostly flat picture, what is left is structure if its low frequencies are this much stronger.
_DRAWING_RATIO = 2.0


def survey(positions: tuple[int, ...], certainty: Floats | None) -> Patches | None:
    """The largest patches of which there are enough, or None if no two known samples are neighbours."""
    best = None
    for size in _PATCH_SIZES:
        patches = sample_patches(positions, certainty, size, _MOST_PATCHES)
        if len(patches.offsets) > 1 and len(patches.corners) > (0 if best is None else len(best.corners)):
            best = patches
            if len(best.corners) >= _ENOUGH_PATCHES or certainty is None:
                break
    return best


def measure_white_noise(component: Floats, patches: Patches | None) -> Noise:
    """The noise of a fully trusted sample, taken to be white. It is 0 where none can be seen."""
    return Noise.white(0.0 if patches is None else _white_variance(component, patches) ** 0.5, component.ndim)


def _white_variance(component: Floats, patches: Patches) -> float:
    spectra, pinned = patches.spectra(component)
    free = pinned <= _MOST_PINNED
    if not free.any():
        return 0.0
    height, width = patches.shape
    frequency = np.add.outer(np.arange(height) / height, np.arange(width) / width)
    is_high = frequency > frequency.max() * 0.55
    is_low = ~is_high & (frequency > 0)
    energies = np.square(spectra, out=spectra)
    low, high = (
        (energies[band].sum(axis=0) * patches.certainty)[free] / max(band.sum(), 1)
        for band in (is_low, is_high)
    )
    rank = min(max(int(_QUIET_FRACTION * len(low)), _FEWEST_QUIET), len(low) - 1)
    cut = np.partition(low, rank)[rank]
    variance = _typical(high[low <= cut], int(is_high.sum()))
    if free.mean() < 0.5 and np.median(low[low <= cut]) > _DRAWING_RATIO * variance:
        return 0.0
    return _typical(high[low <= max(cut, variance)], int(is_high.sum()))


def _typical(energies: Floats, freedom: int) -> float:
    """The mean of chi-squared energies, from their median (Wilson and Hilferty), to resist outliers."""
    return float(np.median(energies)) / (1 - 2 / (9 * freedom)) ** 3
