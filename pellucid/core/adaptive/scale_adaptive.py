"""The adaptive filter on every level of a band-pass pyramid (Haglund 1992, chapter 6).

Constants are tuned on scikit-image's photographs at sigma 7 to 70.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pellucid.core.adaptive.adaptive import Radial, component_weights, joint_tensor
from pellucid.core.adaptive.control import EigenvalueMaps, make_control
from pellucid.core.adaptive.pyramid import LEVELS, BandGrid, join_bands, plan_levels, split_bands
from pellucid.core.filters.cosine import Grid, spectra_of
from pellucid.core.filters.resample import enlarge
from pellucid.core.filters.rings import Rings
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats
from pellucid.core.tensor.orientation import noise_tensor, relax
from pellucid.core.tensor.quadrature import Lognormal

# The same on every level, in units of its scale. The filters are broad, as the bands are narrow already.
_CENTRE, _BANDWIDTH, _RELAXATION = 0.45, 6.0, 2.0
# The finest band holds the most noise and the least signal, so it must show more.
_FINEST_MAPS = EigenvalueMaps(norm=1.05, ratio=0.75, alone=1.05)
_COARSER_MAPS = EigenvalueMaps(norm=0.55, ratio=0.75, alone=0.55)


@dataclass(frozen=True, eq=False)
class _Plan:
    levels: Sequence[BandGrid]
    #: For each component: its spectrum, and the weight of its tensor.
    rings: Sequence[Rings]
    weights: Sequence[float]
    #: For each level, the mean tensor of the noise.
    floors: NDArray[np.float64]
    alpha: float
    consistency: float


def scale_adaptive_filter(
    noisy: Floats, noises: Sequence[Noise], spacing: Sequence[float], alpha: float, consistency: float
) -> Floats:
    """Filter (components, *positions), raising band l of 6 by exp(alpha (6 - l)) at clear structure."""
    levels = plan_levels(noisy.shape[1:], spacing)
    rings = list(map(Rings.measure, spectra_of(noisy, spacing), noises))
    weights = component_weights(rings, noises)
    floors = np.einsum("c,cle->le", weights, [_noise_tensors(noise, levels) for noise in noises])
    plan = _Plan(levels, rings, weights, floors, alpha, consistency)
    pyramids = [split_bands(component, levels) for component in noisy]
    sizes = [math.prod(level.shape) for level in levels]
    coarser: list[Floats] = []
    for index in reversed(range(len(levels))):
        with progress.share(sizes[index] / sum(sizes[: index + 1])):
            coarser = [
                _filter_level([bands[index] for bands in pyramids], index, coarser, plan),
                *coarser[:1],
            ]
    return np.stack([join_bands(bands, levels) for bands in pyramids])


def _filter_level(bands: Sequence[Floats], index: int, coarser: Sequence[Floats], plan: _Plan) -> Floats:
    """Filter one level's bands in place, and return its relaxed tensor for the finer levels to draw on."""
    level = plan.levels[index]
    spectra = spectra_of(bands, level.spacing)
    with progress.share(0.45):
        tensor = joint_tensor(spectra, plan.weights, _quadrature(level))
    relax(tensor, _RELAXATION * level.scale, level.spacing)
    control = tensor.copy() if index else tensor
    floor = _add_coarser(control, index, coarser, plan)
    maps = replace(
        _COARSER_MAPS if index else _FINEST_MAPS, boost=math.exp(plan.alpha * (LEVELS - 1 - index))
    )
    with progress.share(0.35):
        make_control(control, floor, maps)
    progress.steps(
        range(len(bands)),
        lambda part: Radial(plan.rings[part], None).apply(spectra[part], control, bands[part]),
    )
    return tensor


def _add_coarser(tensor: Floats, index: int, coarser: Sequence[Floats], plan: _Plan) -> NDArray[np.float64]:
    """Consistency across scales (section 6.1.4). Returns the mean that noise alone would give the sum."""
    floor = plan.floors[index].copy()
    for depth, field in enumerate(coarser, 1):
        share = plan.consistency / depth
        floor += share * plan.floors[index + depth]
        for element, part in zip(tensor, field, strict=True):
            enlarged = np.float32(share) * part
            for level in reversed(plan.levels[index : index + depth]):
                enlarged = enlarge(enlarged, level.factors, level.shape)
            element += enlarged
    return np.asarray(floor)


def _quadrature(level: BandGrid) -> Lognormal:
    return Lognormal(_CENTRE / level.scale, _BANDWIDTH)


def _noise_tensors(noise: Noise, levels: Sequence[BandGrid]) -> list[NDArray[np.float64]]:
    """Each level's threshold follows from the noise's spectrum, where section 6.1.5 reads a histogram."""
    tensors = []
    for level in levels:
        grid = Grid.survey(level.shape, level.spacing)
        power = grid.noise_power(noise) * level.band_gain(grid) ** 2
        tensors.append(noise_tensor(grid, power, _quadrature(level)))
        noise = level.reduce_noise(noise)
    return tensors
