"""The noise of a sensor's mosaic, which is white, and whose variance is one line in the brightness.

Each plane is aliased, so fine texture looks white too. But texture only adds to the noise. So the line lies
under what the quietest patches show at every brightness, and in every plane.
"""

from dataclasses import replace

import numpy as np

from pellucid.core.colour import decorrelate
from pellucid.core.noise import Noise, Table
from pellucid.core.noise_model.brightness import Curve
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.noise_model.readings import Readings, read_closely, survey
from pellucid.core.noise_model.stabiliser import Stabiliser
from pellucid.core.signal import Signal

# A model with so many times the line's variance has taken texture for noise.
_MOST_OVER_THE_LINE = 1.5
_RANGES, _FEWEST_IN_A_RANGE = 16, 200
# The share of the ranges that may lie under the line.
_UNDER = 0.2
# The ratios tried between the variances of the brightest range and of the darkest.
_RATIOS = np.geomspace(1, 1e3, 60)[:, None]
# Under the darkest range, the variance falls to this share of that range's at the least.
_LEAST_SHARE = 0.25


def within_shot_noise(signal: Signal, model: NoiseModel) -> NoiseModel:
    """This model of a mosaic's planes, unless it has more noise than their sensor can have made."""
    if not model.variance or (where := survey(signal.shape, signal.certainty)) is None:
        return model
    readings = [read_closely(plane, where) for plane in signal.values]
    levels, variances = _quietest_by_brightness(readings)
    if len(levels) < 3 or not all(map(len, readings)) or not variances.min() > 0 or not np.ptp(levels):
        return model
    least, slope = _line_under(levels - levels[0], variances)
    nodes = levels[0] + np.ptp(levels) * np.r_[-np.geomspace(8, 1e-4, 60), 0, np.geomspace(1e-4, 64, 120)]
    line = np.maximum(least + slope * (nodes - levels[0]), _LEAST_SHARE * least)
    means = np.array([np.interp(each.means, nodes, line).mean() for each in readings])
    if model.variance <= _MOST_OVER_THE_LINE * means.mean():
        return model
    curves = tuple(Curve("poisson", nodes, line / mean, (levels[0], levels[-1])) for mean in means)
    stabiliser = Stabiliser(curves, model.stabiliser.clippings)
    basis = decorrelate(signal, np.sqrt(means), lambda places: stabiliser.forward_at(signal, places))
    noise = tuple(Noise.white(each**0.5, signal.ndim) for each in basis.forward**2 @ means)
    white = NoiseModel.white("patches", signal, basis, noise)
    return replace(white, stabiliser=stabiliser, has_blanks=model.has_blanks)


def _quietest_by_brightness(readings: list[Readings]) -> tuple[Table, Table]:
    """Rising levels, and the white variance at each."""
    means, low, high, pinned = (
        np.concatenate([getattr(each, name) for each in readings])
        for name in ("means", "low", "high", "pinned")
    )
    count = min(len(means) // _FEWEST_IN_A_RANGE, _RANGES)
    ranges = np.array_split(np.argsort(means, kind="stable"), count) if count else []
    parts = (replace(readings[0], low=low[at], high=high[at], pinned=pinned[at]) for at in ranges)
    levels = [np.median(means[at]) for at in ranges]
    return np.array(levels, np.float64), np.array([part.white_variance() for part in parts])


def _line_under(levels: Table, variances: Table) -> tuple[float, float]:
    """Its value at level 0 and its slope, by quantile regression on the logarithms."""
    slopes = (_RATIOS - 1) / levels[-1]
    errors = np.log(variances / (1 + slopes * levels))
    heights = np.quantile(errors, _UNDER, axis=1, keepdims=True)
    best = ((errors - heights) * (_UNDER - (errors < heights))).sum(axis=1).argmin()
    least = float(np.exp(heights[best, 0]))
    return least, least * float(slopes[best, 0])
