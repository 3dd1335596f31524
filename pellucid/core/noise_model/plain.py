"""Noise that is white and the same everywhere. Quiet patches read it more exactly than the network does."""

import math
from dataclasses import replace

import numpy as np

from pellucid.core.network import fitted
from pellucid.core.network.vote import belief, mean_vote
from pellucid.core.noise_model.clipping import Clipping, clear_of_clips
from pellucid.core.noise_model.dependence import MOST_RATIO, quick_scatter
from pellucid.core.noise_model.evidence import is_flat_at_the_top, looks_white, top_evidence, white_evidence
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.noise_model.readings import Readings, Survey, read_closely
from pellucid.core.noise_model.residuals import Residuals
from pellucid.core.noise_model.stabilising import clippings_at
from pellucid.core.noise_model.untrained import white_model
from pellucid.core.noise_model.variation import PlaceGrid
from pellucid.core.signal import Signal

# In working units: the variance that float32's rounding leaves.
_ROUNDING = 4e-12
# With more of its patches blank or tied, a picture may be a drawing or a codec's work. The network decides.
_MOST_TIED = 0.5
# Noise is buried where it makes up less than this share of the typical cell.
_BURIED = 0.25
_FEWEST_SITES = 30


def plain_model(signal: Signal, first: Residuals, where: Survey, lag: int) -> NoiseModel | None:
    """The model, if either witness finds such noise and the other does not object."""
    sigma = first.variance() ** 0.5
    clippings = clippings_at(signal, [sigma] * signal.channels)
    seen = first.believed(None).unclipped(clippings)
    where = clear_of_clips(where, signal.values, clippings, sigma)
    readings = [read_closely(channel, where, lag) for channel in signal.values]
    variance = float(np.mean([part.white_variance() for part in readings]))
    excess = disagreement(seen.variance(), variance)
    is_untied = all(part.kept.mean() > 1 - _MOST_TIED for part in readings)
    is_exact = is_untied and variance < _ROUNDING
    network_says = abs(excess) < fitted.WHITE_DISAGREEMENT and unevenness(seen) < fitted.PLAIN_SCATTER
    if not (is_exact or network_says):
        may_be = variance > signal.units.step**2 and (is_untied or belief(mean_vote(first.votes)) > 0)
        groups = np.repeat(range(len(first.groups)), signal.channels // len(first.groups))
        if not may_be or not all(
            _patches_say(part, first, group, signal.shape, excess)
            for part, group in zip(readings, groups, strict=True)
        ):
            return None
    return _confirmed(white_model(signal, where, lag, readings), clippings, first.has_blanks)


def _patches_say(
    readings: Readings, first: Residuals, group: int, shape: tuple[int, ...], excess: float
) -> bool:
    """Whether one channel's patches show plain noise."""
    limit, share, sites = fitted.PLAIN_PATCH_SCATTER, first.noise_shares()[group], white_evidence(readings)
    if len(sites) >= _FEWEST_SITES and np.median(sites.variances) > MOST_RATIO * readings.white_variance():
        return False  # Somewhere the noise is far stronger than in the quietest patches.
    # Where the network sees little but noise, no texture excuses its reading more.
    most_excess = np.interp(share, (1 - _BURIED, 1), (fitted.MOST_EXCESS, fitted.WHITE_DISAGREEMENT))
    if (
        excess < most_excess
        and looks_white([sites], [readings])
        and quick_scatter(sites, PlaceGrid(shape)) < limit
    ):
        return True
    # Under structure everywhere no patch looks white, and the network's verdict is a guess.
    return bool(
        share < _BURIED and is_flat_at_the_top(readings) and quick_scatter(top_evidence(readings)) < limit
    )


def read_exactly(signal: Signal, rough: NoiseModel, where: Survey, lag: int) -> NoiseModel | None:
    """A plain model of the network's again from quiet patches, or None if the two disagree."""
    clippings = rough.stabiliser.clippings
    model = white_model(signal, clear_of_clips(where, signal.values, clippings, rough.variance**0.5), lag)
    if abs(disagreement(rough.variance, model.variance)) > fitted.WHITE_DISAGREEMENT:
        return None
    return _confirmed(model, clippings, rough.has_blanks)


def disagreement(variance: float, other: float) -> float:
    return math.log((variance + 1e-30) / (other + 1e-30))


def unevenness(residuals: Residuals) -> float:
    """How far the noise is from white and even: its scatter over tiles and bands, or over brightness."""
    purity = residuals.purity[:, None, None].astype(np.float64)
    weights = purity.sum(axis=(-2, -1))
    powers = (residuals.powers * residuals.cell_certainty * purity).sum(axis=(-2, -1)) / weights
    logs = np.log(powers[:, : 1 + residuals.are_colours] + 1e-30)
    weights = np.broadcast_to(weights, logs.shape)
    logs -= np.average(logs, (2, 3), weights, keepdims=True)
    over_bands = float(np.sqrt(np.average(logs**2, (2, 3), weights).max()))
    return max(over_bands, *map(quick_scatter, residuals.evidence()))


def _confirmed(model: NoiseModel, clippings: tuple[Clipping, ...], has_blanks: bool) -> NoiseModel:
    stabiliser = replace(model.stabiliser, clippings=clippings)
    return replace(model, stabiliser=stabiliser, has_blanks=has_blanks, trained=True)
