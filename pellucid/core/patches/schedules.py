"""Which passes to make, by the kind of data and of noise.

`python -m training.fit` fits the three ramps, for the best mean PSNR on small crops.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from pellucid.core.noise import Noise
from pellucid.core.patches.layout import Grouping, Triple, autocovariance_at
from pellucid.core.patches.passes import Pass

# Above this ratio of noise to contrast, small patches no longer show what they hold.
_HEAVY_NOISE = 0.7
# Between neighbouring samples: noise of this correlation is treated as fully correlated,
_FULL_CORRELATION = 0.7
# and from this on, patches must be larger to reach beyond its grain.
_COARSE_GRAIN = 0.3
# Slices this many samples apart share too little for a patch to span them.
_THICK_SLICES = 2.5


@dataclass(frozen=True)
class PassRamp:
    """The settings of `Pass`. Between the second pass and the last, they change in equal steps."""

    first_ridge: float
    second_ridge: float
    last_ridge: float
    first_leave: float
    last_leave: float
    first_grain: float
    grain: float
    inertia: float = 0.0
    shared_noise_penalty: float = 0.0

    def towards(self, other: "PassRamp", share: float) -> "PassRamp":
        return PassRamp(
            *(own + share * (far - own) for own, far in zip(astuple(self), astuple(other), strict=True))
        )

    def passes(self, groupings: Sequence[Grouping]) -> list[Pass]:
        later = len(groupings) - 1
        ridges = [self.first_ridge, *np.linspace(self.second_ridge, self.last_ridge, later)]
        leaves = [*np.linspace(self.first_leave, self.last_leave, later), 0.0]
        grains = [self.first_grain] + [self.grain] * later
        return [
            Pass(*settings, self.inertia, self.shared_noise_penalty)
            for settings in zip(groupings, ridges, leaves, grains, strict=True)
        ]


def _tiling(patches: Sequence[Triple], members: int, window: Triple) -> list[Grouping]:
    """Groupings whose references just cover the data."""
    return [Grouping(patch, members, patch, window) for patch in patches]


_SMALL, _LARGE = [(1, 5, 6), (1, 6, 5)], [(1, 6, 8), (1, 8, 6)]
_PLANE = _tiling(_LARGE + _SMALL * 3, 32, (1, 48, 48))
_COARSE_PLANE = _tiling(_LARGE * 3, 48, (1, 48, 48))
_SEQUENCE = _tiling([(2, 5, 6), *_LARGE, *_LARGE], 32, (15, 8, 16))
_VOLUME = _tiling([(3, 4, 4), (4, 3, 4), (4, 4, 3), (3, 3, 3)], 32, (9, 8, 16))

WHITE_PLANE = PassRamp(
    first_ridge=0.55,
    second_ridge=1.1,
    last_ridge=1.3,
    first_leave=0.8,
    last_leave=0.13,
    first_grain=0.3,
    grain=0.9,
    inertia=0.0,
    shared_noise_penalty=0.0,
)
WHITE_STACK = PassRamp(
    first_ridge=0.6,
    second_ridge=1.68,
    last_ridge=2.88,
    first_leave=0.7,
    last_leave=0.108,
    first_grain=0.1,
    grain=0.5,
    inertia=0.0,
    shared_noise_penalty=0.0,
)
# Soft scenes gain from greater ridges, and sharp ones lose more, so these lie below the fit's.
CORRELATED = PassRamp(
    first_ridge=0.78,
    second_ridge=1.38,
    last_ridge=1.44,
    first_leave=0.7,
    last_leave=0.45,
    first_grain=-0.4,
    grain=0.0,
    inertia=0.9,
    shared_noise_penalty=0.25,
)


def schedule(
    shape: tuple[int, ...], noise: Noise, contrast: float, slice_distance: float | None
) -> list[Pass]:
    """The passes for (slices, rows, columns); none if that is too small to hold groups.

    `contrast` is the signal's standard deviation. `slice_distance` is in samples, and None for frames.
    """
    correlation = float(autocovariance_at(noise, np.array([[0, 0, 1], [0, 1, 0]])).mean()) / noise.variance
    if shape[0] == 1:
        coarse = noise.sigma > _HEAVY_NOISE * contrast or correlation > _COARSE_GRAIN
        white, groupings = WHITE_PLANE, _COARSE_PLANE if coarse else _PLANE
    else:
        apart = slice_distance is None or slice_distance >= _THICK_SLICES
        white, groupings = WHITE_STACK, _SEQUENCE if apart else _VOLUME
        groupings = [_for_few_slices(grouping, shape[0]) for grouping in groupings]
    if not all(grouping.fits(shape) for grouping in groupings):
        return []
    share = min(max(correlation / _FULL_CORRELATION, 0.0), 1.0)
    return white.towards(CORRELATED, share).passes(groupings)


def shortened(passes: list[Pass], most: float) -> list[Pass]:
    """A schedule that takes as long as `most` passes: it skips steps, and has fewer references in each."""
    if most >= len(passes):
        return passes
    count = math.ceil(most)
    kept = [passes[round((number + 1) * len(passes) / count) - 1] for number in range(count)]
    kept[0] = replace(kept[0], grain=passes[0].grain)
    return [replace(each, grouping=each.grouping.thinned(most / count)) for each in kept]


def _for_few_slices(grouping: Grouping, slices: int) -> Grouping:
    """What a short stack lacks in depth is searched within its slices."""
    if slices >= 8:
        return grouping
    patch = grouping.patch if grouping.patch[0] == 1 else (2, 4, 6)
    return replace(grouping, patch=patch, step=patch, window=(2 * slices - 1, 24, 32))
