"""A noise model in the form in which the network can be told it: a spectrum for each cell."""

import numpy as np

from pellucid.core.filters.resample import shrink
from pellucid.core.filters.sampling import cosine_basis
from pellucid.core.network.cells import BAND_OF, BANDS, CELL
from pellucid.core.network.inputs import OPPONENT
from pellucid.core.network.prediction import Told
from pellucid.core.noise import Noise, Table
from pellucid.core.noise_model.dependence import LEAST_FACTOR
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.noise_model.tile_sampling import as_planes
from pellucid.core.signal import Floats, Signal

# A sample that is trusted less than this is as good as missing, and must not drown its cell.
_LEAST_CERTAINTY = 1e-3
# The model gives a plane without noise a trace of it, under this share of the mean variance.
_TRACE = 10 * LEAST_FACTOR


def telling(model: NoiseModel, signal: Signal) -> Told:
    """With what the model knows of brightness and place, and what the signal does of certainty."""
    planes, powers = as_planes(signal.values, signal.ndim), np.array([*map(_band_powers, model.noise)])
    curves, variation = model.stabiliser.curves, model.stabiliser.variation
    factors = None if variation is None else as_planes(variation.everywhere(signal.shape), signal.ndim)
    shape = [-(-length // CELL) for length in signal.shape[-2:]]

    def told(group: slice, plane: int) -> Floats | None:
        levels = np.ones(shape)
        if factors is not None:
            levels *= np.square(_cell_means(factors[plane, None])[0])
            if levels.max() < _TRACE:
                return None
        if any(curves[group]):
            pairs = zip(curves[group], _cell_means(planes[group, plane]), strict=False)
            levels *= np.mean(
                [np.ones(shape) if curve is None else curve.at(means) for curve, means in pairs], axis=0
            )
        if signal.certainty is not None:
            levels *= _cell_doubts(as_planes(signal.certainty, signal.ndim)[plane])
        spectrum = _opponent_powers(model.basis.inverse[group], powers)
        return np.sqrt(np.multiply.outer(spectrum, levels)).astype(np.float32)

    return told


def _band_powers(noise: Noise) -> Table:
    while noise.autocovariance.ndim > 2:
        noise = noise.in_slice()
    variances = noise.band_variances([cosine_basis(CELL)] * 2)
    return np.array([variances[np.equal(BAND_OF, band)].mean() for band in range(BANDS)])


def _opponent_powers(mixes: Table, powers: Table) -> Table:
    """Of 1 or 3 channels that are these mixes of independent components."""
    if len(mixes) == 1:
        return np.concatenate([np.square(mixes[0]) @ powers, np.zeros(BANDS)])
    brightness, *colours = np.square(OPPONENT @ mixes) @ powers
    return np.concatenate([brightness, np.mean(colours, axis=0)])


def _cell_means(channels: Floats) -> Floats:
    return shrink(channels, (1, CELL, CELL))


def _cell_doubts(certainty: Floats) -> Floats:
    """The mean of 1 over the certainty, among each cell's known samples."""
    known = certainty > 0
    inverse, count = _cell_means(
        np.array([known / np.maximum(certainty, _LEAST_CERTAINTY), known], np.float32)
    )
    return np.asarray(np.divide(inverse, count, out=np.ones_like(count), where=count > 0))
