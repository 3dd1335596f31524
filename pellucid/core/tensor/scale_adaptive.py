"""The adaptive filter on every level of a band-pass pyramid (Haglund 1992, chapter 6).

Constants are the best for scikit-image's photographs at sigma 5 to 100, within 0.05 dB.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core import progress
from pellucid.core.noise import Noise
from pellucid.core.resample import enlarge
from pellucid.core.signal import Floats
from pellucid.core.tensor.adaptive import Radial, component_weights, joint_tensor
from pellucid.core.tensor.control import EigenvalueMaps, make_control
from pellucid.core.tensor.orientation import noise_tensor, relax
from pellucid.core.tensor.pyramid import LEVELS, Level, join_bands, plan_levels, split_bands
from pellucid.core.tensor.quadrature import Lognormal
from pellucid.core.tensor.rings import Rings
from pellucid.core.tensor.spectrum import Grid, Spectrum, spectra_of

# The same on every level, in units of its scale. The filters are broad, as the bands are narrow already.
_CENTRE, _BANDWIDTH, _RELAXATION = 0.45, 6.0, 2.0
# The finest band holds the most noise and the least signal, so it must show more.
_FINEST_MAPS = EigenvalueMaps(norm=1.05, ratio=0.75, alone=1.05)
_COARSER_MAPS = EigenvalueMaps(norm=0.55, ratio=0.75, alone=0.55)


@dataclass(frozen=True, eq=False)
class _Evidence:
    """A relaxed tensor field, and the mean that noise alone would give it."""

    tensor: Floats
    noise: NDArray[np.float64]

    def enlarged(self, level: Level) -> "_Evidence":
        if max(level.factors) == 1:
            return self
        return _Evidence(
            np.stack([enlarge(part, level.factors, level.shape) for part in self.tensor]), self.noise
        )


def scale_adaptive_filter(
    noisy: Floats, noises: Sequence[Noise], spacing: Sequence[float], alpha: float, consistency: float
) -> Floats:
    """Filter (components, *positions), raising band l of 6 by exp(alpha (6 - l)) at clear structure."""
    levels = plan_levels(noisy.shape[1:], spacing)
    with progress.stage(0, 0.03):
        rings = list(map(Rings.measure, spectra_of(noisy, spacing), noises))
    pyramids: list[list[Floats]] = []
    with progress.stage(0.03, 0.06):
        progress.steps(list(noisy), lambda component: pyramids.append(split_bands(component, levels)))
    with progress.stage(0.06, 0.97):
        _filter_levels(pyramids, levels, noises, rings, alpha, consistency)
    with progress.stage(0.97, 1):
        return np.stack([join_bands(bands, levels) for bands in pyramids])


def _filter_levels(
    pyramids: list[list[Floats]],
    levels: list[Level],
    noises: Sequence[Noise],
    rings: list[Rings],
    alpha: float,
    consistency: float,
) -> None:
    """Filter the bands in place, from coarse to fine, as each level's control draws on the two below."""
    weights = component_weights(rings, noises)
    floors = np.einsum("c,cle->le", weights, [_noise_tensors(noise, levels) for noise in noises])
    costs = np.array([math.prod(level.shape) for level in levels])
    ends = np.cumsum(costs[::-1])[::-1] / costs.sum()
    coarser: list[_Evidence] = []
    for index, level in reversed(list(enumerate(levels))):
        with progress.stage(ends[index] - costs[index] / costs.sum(), ends[index]):
            bands = [pyramid[index] for pyramid in pyramids]
            with progress.stage(0, 0.1):
                spectra = spectra_of(bands, level.spacing)
                coarser = [evidence.enlarged(level) for evidence in coarser[:2]]
            with progress.stage(0.1, 0.55):
                own = _Evidence(joint_tensor(spectra, weights, _quadrature(level)), floors[index])
            with progress.stage(0.55, 0.6):
                relax(own.tensor, _RELAXATION * level.scale, level.spacing)
            coarser.insert(0, own)
            with progress.stage(0.6, 0.7):
                control = _control_tensor(coarser, index, alpha, consistency)
            with progress.stage(0.7, 1):
                _steer(spectra, rings, control, bands)


def _quadrature(level: Level) -> Lognormal:
    return Lognormal(_CENTRE / level.scale, _BANDWIDTH)


def _noise_tensors(noise: Noise, levels: Sequence[Level]) -> list[NDArray[np.float64]]:
    """Each level's threshold follows from the noise's spectrum, where section 6.1.5 reads a histogram."""
    tensors = []
    for level in levels:
        grid = Grid.survey(level.shape, level.spacing)
        power = grid.noise_power(noise) * level.band_gain(grid) ** 2
        tensors.append(noise_tensor(grid, power, _quadrature(level)))
        noise = level.reduce_noise(noise)
    return tensors


def _control_tensor(evidence: Sequence[_Evidence], index: int, alpha: float, consistency: float) -> Floats:
    """Consistency across scales (section 6.1.4), and then the eigenvalue maps."""
    tensor, noise = evidence[0].tensor.copy(), evidence[0].noise
    for share, coarser in zip((consistency, consistency / 2), evidence[1:], strict=False):
        for element, part in zip(tensor, coarser.tensor, strict=True):
            element += np.float32(share) * part
        noise = noise + share * coarser.noise
    maps = _COARSER_MAPS if index else _FINEST_MAPS
    make_control(tensor, noise, replace(maps, boost=math.exp(alpha * (LEVELS - 1 - index))))
    return tensor


def _steer(
    spectra: Sequence[Spectrum], rings: Sequence[Rings], control: Floats, bands: Sequence[Floats]
) -> None:
    progress.steps(
        range(len(bands)), lambda part: Radial(rings[part], None).apply(spectra[part], control, bands[part])
    )
