"""Reading the noise in neighbourhoods all over a signal, and measuring white noise from that.

Structure shows first in a patch's low frequencies. So the patches that are quiet there are chosen, and the
noise is read from their high frequencies, which the choice has not biased.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.sampling import Patches, sample_patches
from pellucid.core.noise_model.blank import blank_areas
from pellucid.core.noise_model.scatter_sampling import NEIGHBOURS, TERMS, Scatter, sample_scatter
from pellucid.core.signal import Floats

Survey = Patches | Scatter

PATCH = (8, 8)
# The last resort, where too few samples are known for a scattered survey.
_SMALL_PATCHES = ((4, 4), (2, 2), (1, 2), (2, 1))
# Reads sigma to about 1% where a tenth of the picture is quiet.
_MOST_PATCHES = 6000
_MOST_GROUPS = 4000
_ENOUGH_PATCHES = 100
# Whole patches among gaps are used only if there are this many, or half of what there would be without.
_ENOUGH_WHOLE = 1000
# The quietest patches that are always used: this fraction, and at least this many.
_QUIET_FRACTION = 0.03
_FEWEST_QUIET = 30
# A patch more pinned than this is saturated or drawn, unless such patches have a flat spectrum.
_MOST_PINNED = 0.2
# The greatest over the least mean energy in such a spectrum. Photon counts give 1.5, thin lines 3 and more.
_FLAT_SPREAD = 2.0
# In a mostly flat picture, what is left is structure if its low frequencies are this much stronger.
_DRAWING_RATIO = 2.0
# Sparse samples of texture look white. Noise leaves the quietest groups' low energy under this share of it.
_SCATTERED_QUIET = 0.7


@dataclass(frozen=True, eq=False)
class Readings:
    """What the neighbourhoods that can show noise hold. Energies are those of a fully trusted sample."""

    #: Which of the survey's neighbourhoods these are.
    kept: NDArray[np.bool_]
    #: The mean energy at low and at high frequencies, and the degrees of freedom of the latter.
    low: Floats
    high: Floats
    freedom: int
    means: Floats
    #: The share of further samples that equal the least or greatest.
    pinned: Floats
    #: The flat index of a sample in the middle of each, and how many samples each has.
    places: NDArray[np.int64]
    area: int
    #: The share of all surveyed neighbourhoods that hold one value only.
    blank: float
    #: The energy of each cosine coefficient, as (64, patches); None for other than whole 8x8 patches.
    energies: Floats | None = None
    scattered: bool = False
    #: Whether the noise comes in few counts, so that a patch quiet at low frequencies is so at high ones too.
    counted: bool = False

    def __len__(self) -> int:
        return len(self.low)

    @property
    def high_share(self) -> float:
        """The high frequencies' share of all degrees of freedom but the mean."""
        return self.freedom / max(self.area - 1, 1)

    def white_variance(self) -> float:
        """The noise's variance if it is white."""
        if not len(self):
            return 0.0
        low, high = self.low, self.high
        if self.counted and (like_noise := low <= high).any():
            return float((low + high)[like_noise].mean() / 2)
        free = self.pinned <= _MOST_PINNED
        if _ENOUGH_PATCHES <= np.count_nonzero(free) < len(free):  # Clipped patches are quiet, and read low.
            low, high = low[free], high[free]
        rank = min(max(int(_QUIET_FRACTION * len(low)), _FEWEST_QUIET), len(low) - 1)
        cut = float(np.partition(low, rank)[rank])
        variance = typical(high[low <= cut], self.freedom)
        if self.kept.mean() < 0.5 and np.median(low[low <= cut]) > _DRAWING_RATIO * variance:
            return 0.0
        if (
            self.scattered
            and (quiet := float(np.quantile(low, _QUIET_FRACTION))) > _SCATTERED_QUIET * variance
        ):
            return variance * (_SCATTERED_QUIET * variance / quiet) ** 2
        return typical(high[low <= max(cut, variance)], self.freedom)


def survey(positions: tuple[int, ...], certainty: Floats | None) -> Survey | None:
    """Where to read the noise, or None if no two known samples are neighbours."""
    best = sample_patches(positions, certainty, PATCH, _MOST_PATCHES)
    if certainty is not None and len(best.corners) < min(_ENOUGH_WHOLE, certainty.size // 4):
        scatter = sample_scatter(certainty, _MOST_GROUPS)
        if len(scatter.members) >= _FEWEST_QUIET:
            return scatter
        for size in _SMALL_PATCHES:
            patches = sample_patches(positions, certainty, size, _MOST_PATCHES)
            if len(patches.offsets) > 1 and len(best.corners) < min(len(patches.corners), _ENOUGH_PATCHES):
                best = patches
    return best if len(best.offsets) > 1 and len(best.corners) else None


def read_closely(component: Floats, where: Survey, lag: int = 0) -> Readings:
    """As `read`, but a mostly blank component is searched for noisy areas that patches miss."""
    readings = read(component, where, lag)
    if readings.blank < 0.5 or len(readings) >= _ENOUGH_PATCHES or isinstance(where, Scatter):
        return readings
    # Missing samples hold 0, as if blank. The rim is left out, as a drawing's smoothed edges lie there.
    live = _interior(~blank_areas(component, 3))
    weights = live.astype(np.float32) if where.weights is None else live * where.weights
    scatter = sample_scatter(weights, _MOST_GROUPS)
    closer = read(component, scatter)
    if len(closer) < max(_FEWEST_QUIET, len(scatter.members) / 2):
        return readings
    is_noise = np.quantile(closer.low / np.maximum(closer.high, np.float32(1e-30)), 0.25) < _DRAWING_RATIO
    return replace(closer, blank=readings.blank) if is_noise else readings


def read(component: Floats, where: Survey, lag: int = 0, kept: NDArray[np.bool_] | None = None) -> Readings:
    """Read the neighbourhoods `kept`, by default those that can show noise.

    With a `lag`, whole patches are read from their difference to those that many flat indices on.
    """
    if isinstance(where, Scatter):
        low, high, means, pinned = where.energies(component)
        kept = pinned <= _MOST_PINNED if kept is None else kept
        chosen = (
            low[kept],
            high[kept],
            NEIGHBOURS - TERMS,
            means[kept],
            pinned[kept],
            where.members[kept, 0],
        )
        return Readings(kept, *chosen, NEIGHBOURS, _share(pinned == 1), scattered=True)
    spectra, pinned = where.spectra(component)
    spectra, (height, width) = spectra.reshape(len(where.offsets), -1), where.shape
    means, blank = spectra[0] / np.float32(np.sqrt(len(spectra))), _share(pinned == 1)
    if lag:
        later = replace(where, corners=where.corners + lag).spectra(component)[0].reshape(spectra.shape)
        pinned[(later == spectra).all(axis=0)] = 1  # A repeated frame shows nothing.
        spectra = (spectra - later) * np.float32(np.sqrt(0.5))
    energies = np.square(spectra, out=spectra)
    if where.weights is not None:
        energies *= where.certainty
    counted = False
    if kept is None:
        kept = _showing_noise(energies, pinned)
        counted = _share(kept & (pinned > _MOST_PINNED)) > 0.5 * _share(kept)
    if not kept.all():
        energies = energies.compress(kept, axis=1)
    frequency = np.add.outer(np.arange(height) / height, np.arange(width) / width).ravel()
    is_high = frequency > frequency.max() * 0.55
    low, high = (
        energies[band].sum(axis=0) / np.float32(max(band.sum(), 1))
        for band in (~is_high & (frequency > 0), is_high)
    )
    places = where.corners[kept] + where.offsets[height // 2 * width + width // 2]
    chosen = (low, high, int(is_high.sum()), means[kept], pinned[kept], places)
    whole = energies if where.shape == PATCH else None
    return Readings(kept, *chosen, height * width, blank, whole, counted=counted)


def typical(energies: Floats, freedom: int) -> float:
    """The mean of chi-squared energies, from their median (Wilson and Hilferty), to resist outliers."""
    return float(np.median(energies)) / (1 - 2 / (9 * freedom)) ** 3


def _share(flags: NDArray[np.bool_]) -> float:
    return np.count_nonzero(flags) / max(len(flags), 1)


def _showing_noise(energies: Floats, pinned: Floats) -> NDArray[np.bool_]:
    """Patches with few ties; and those with many, such as low photon counts give, if they are white."""
    free, tied = pinned <= _MOST_PINNED, (pinned > _MOST_PINNED) & (pinned < 1)
    if _share(tied) < 0.15 or tied.sum() < _ENOUGH_PATCHES or len(energies) < np.prod(PATCH):
        return free
    spectra = energies[1:].compress(tied, axis=1)
    totals = np.maximum(spectra.sum(axis=0), np.float32(1e-30))
    shape = (spectra / totals)[:, totals <= np.median(totals)].mean(axis=1)
    return free | tied if shape.max() < _FLAT_SPREAD * shape.min() else free


def _interior(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    inner = mask.copy()
    inner[..., 1:, :] &= mask[..., :-1, :]
    inner[..., :-1, :] &= mask[..., 1:, :]
    inner[..., 1:] &= mask[..., :-1]
    inner[..., :-1] &= mask[..., 1:]
    return inner
