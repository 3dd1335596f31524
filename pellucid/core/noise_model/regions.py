"""Regions whose noise the model has overlooked, as in a mosaic or after a correction of shading.

The model comes from a few tiles and from the quietest patches, so far stronger noise elsewhere passes for
texture. But texture is never both as even and as flat in its spectrum as noise is.
"""

import math
from dataclasses import replace

import numpy as np

from pellucid.core.certainty import PLAINLY_VISIBLE
from pellucid.core.colour import Basis
from pellucid.core.network.cells import CELL
from pellucid.core.noise import Noise, Table
from pellucid.core.noise_model.dependence import LEAST_FACTOR
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.noise_model.region_readings import CELLS, MOST_REGIONS, Regions, read_regions
from pellucid.core.noise_model.variation import Variation
from pellucid.core.signal import Signal

# The model is mended if this many regions have this many times its variance.
_FEWEST, _OVERLOOKED = 3, 1.7
# A model is plainly of other data if its variance is off by this factor.
_UNFIT = 9
# In regions: how much further off a level that fits may lie than one that does not.
_REACH = MOST_REGIONS // 4


def has_overlooked_noise(signal: Signal, model: NoiseModel) -> bool:
    if model.source == "given" or min(signal.shape[-2:]) < CELLS * CELL:
        return False
    shaped = replace(model, noise=_shapes(model, signal.ndim)[0])
    identity, white = np.eye(signal.channels), (Noise.white(1, signal.ndim),) * signal.channels
    unshaped = NoiseModel.white(model.source, signal, Basis(identity, identity), white)
    variance = 1 if _is_doubted(model) else model.variance

    def shows(cells: int) -> bool:
        own = read_regions(signal, shaped, cells)
        is_over = own.levels * variance > max(_OVERLOOKED * model.variance, signal.units.step**2)
        if is_over.sum() < _FEWEST:
            return False
        # The model's curve or spectrum may be what makes a region look impure.
        plain = read_regions(signal, unshaped, cells, only=is_over)
        is_plain_to_see = plain.is_pure & (plain.levels > PLAINLY_VISIBLE**2)
        is_pure = is_plain_to_see if _is_doubted(model) else own.is_pure | plain.is_pure
        return bool(np.sum(is_over & is_pure) >= _FEWEST)

    # One cell of each region rules most pictures out.
    return shows(1) and shows(CELLS)


def misfit(signal: Signal, model: NoiseModel) -> float | None:
    """The signal's noise over a model's from elsewhere, as variances, if the two plainly differ."""
    if model.source == "given" or min(signal.shape[-2:]) < CELLS * CELL:
        return None
    told = model.variance + float(np.mean(model.doubt or 0))
    shaped = model if model.variance else replace(model, noise=_shapes(model, signal.ndim)[0])
    levels = read_regions(signal, shaped, 1).levels * (model.variance or 1)
    if np.isnan(levels).all():
        return None
    if (most := float(np.nanquantile(levels, 0.9))) < model.variance / _UNFIT:
        return most / model.variance
    least = _UNFIT * max(told, PLAINLY_VISIBLE**2 * (told == 0), signal.units.step**2 / 12)
    if np.nanmedian(levels) < least or read_regions(signal, shaped, CELLS).is_pure.mean() < 0.5:
        return None
    return float(np.nanmedian(levels)) / max(told, least / _UNFIT)


def with_regions(signal: Signal, model: NoiseModel) -> NoiseModel:
    """The model with a map from the regions that hold only noise."""
    slices, fits = _slice_factors(model.stabiliser.variation, signal.shape), []
    # A curve may have been fitted to what is in truth a matter of place.
    for curves in dict.fromkeys([model.stabiliser.curves, (None,) * signal.channels]):
        stabiliser = replace(model.stabiliser, curves=curves, variation=slices)
        fits += [
            (
                read_regions(signal, replace(model, stabiliser=stabiliser, noise=noise), CELLS),
                noise,
                stabiliser,
            )
            for noise in _shapes(model, signal.ndim)
        ]
    regions, noise, stabiliser = max(fits, key=lambda fit: fit[0].is_pure.sum())
    if not regions.is_pure.any():
        return model
    levels = _completed(regions)
    mean = float(levels.mean())
    places = np.sqrt(np.maximum(levels / mean, LEAST_FACTOR)).astype(np.float32)
    stack = slices or Variation(np.ones((1,) * signal.ndim, np.float32), signal.shape)
    variation = Variation(stack.grid * places, (*stack.factors[:-2], regions.step, regions.step))
    return replace(
        model,
        stabiliser=replace(stabiliser, variation=variation),
        kinds=model.kinds if noise is model.noise else ("white",) * len(noise),
        noise=tuple(part.scaled(math.sqrt(mean)) for part in noise),
        belief=1.0,
        doubt=(),
        least_errors=(),
    )


def _completed(regions: Regions) -> Table:
    """Each takes the level of a pure one nearby that would explain its own, or else that of the nearest."""
    places = np.indices(regions.levels.shape).reshape(2, -1)
    own, is_pure = regions.levels.ravel(), regions.is_pure.ravel()
    distances = np.hypot(*(places[:, :, None] - places[:, None, is_pure]))
    explains = np.abs(np.log(own[:, None] / own[is_pure])) < math.log(_OVERLOOKED)
    chosen = np.argmin(distances - _REACH * explains, axis=1)
    return np.asarray(np.fmin(own[is_pure][chosen], own).reshape(regions.levels.shape))


def _shapes(model: NoiseModel, ndim: int) -> list[tuple[Noise, ...]]:
    """What the overlooked noise may be like: the model's, or white."""
    gains = np.linalg.norm(model.basis.forward, axis=1)
    white = tuple(Noise.white(float(gain), ndim) for gain in gains)
    if _is_doubted(model):
        return [white]
    return [model.noise, white] if model.is_correlated else [model.noise]


def _is_doubted(model: NoiseModel) -> bool:
    """Without a full vote for it, only noise that is white and plain to anyone counts."""
    return model.belief < 1 or not all(part.variance for part in model.noise)


def _slice_factors(variation: Variation | None, shape: tuple[int, ...]) -> Variation | None:
    if variation is None or math.prod(variation.grid.shape[:-2]) == 1:
        return None
    grid = np.sqrt(np.square(variation.grid).mean(axis=(-2, -1), keepdims=True))
    return Variation(grid, (*variation.factors[:-2], *shape[-2:]))
