"""Noise that is white and the same everywhere. Quiet patches read it more exactly than the network does."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pellucid.core.network import fitted
from pellucid.core.network.vote import belief, mean_vote
from pellucid.core.noise_model.clipping import clear_of_clips
from pellucid.core.noise_model.dependence import MOST_RATIO, quick_scatter
from pellucid.core.noise_model.evidence import is_flat_at_the_top, looks_white, top_evidence, white_evidence
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.noise_model.readings import Readings, Survey, read_closely
from pellucid.core.noise_model.residuals import Residuals
from pellucid.core.noise_model.stabilising import clippings_at
from pellucid.core.noise_model.untrained import white_model
from pellucid.core.noise_model.variation import PlaceGrid
from pellucid.core.signal import Signal

# With more of its patches blank or tied, a picture may be a drawing or a codec's work. The network decides.
_MOST_TIED = 0.5
#: Noise is buried where it makes up less than this share of the typical cell.
BURIED = 0.25
_FEWEST_SITES = 30


class PlainReading:
    """What the quiet patches show, beside the network's first look."""

    def __init__(self, signal: Signal, first: Residuals, where: Survey, lag: int) -> None:
        sigma = first.variance() ** 0.5
        self._signal, self._first, self._lag = signal, first, lag
        self._clippings = clippings_at(signal, [sigma] * signal.channels)
        self._seen = first.believed(None).unclipped(self._clippings)
        self._where = clear_of_clips(where, signal.values, self._clippings, sigma)
        self._readings = [read_closely(channel, self._where, lag) for channel in signal.values]
        self._variance = float(np.mean([part.white_variance() for part in self._readings]))
        self._excess = disagreement(self._seen.variance(), self._variance)

    def model(self) -> NoiseModel:
        model = white_model(self._signal, self._where, self._lag, self._readings)
        stabiliser = replace(model.stabiliser, clippings=self._clippings)
        return replace(model, stabiliser=stabiliser, has_blanks=self._first.has_blanks, trained=True)

    def needs_no_closer_look(self) -> bool:
        """Whether the network sees the same, or at least no dependence on brightness."""
        if abs(self._excess) < fitted.WHITE_DISAGREEMENT and unevenness(self._seen) < fitted.PLAIN_SCATTER:
            return True
        return (
            self.is_plain_by_itself and max(map(quick_scatter, self._seen.evidence())) < fitted.PLAIN_SCATTER
        )

    @cached_property
    def is_plain_by_itself(self) -> bool:
        first, is_untied = self._first, all(part.kept.mean() > 1 - _MOST_TIED for part in self._readings)
        if self._variance <= self._signal.units.step**2 or not (is_untied or belief(mean_vote(first.votes))):
            return False
        shares = first.noise_shares().repeat(len(self._readings) // len(first.groups))
        return all(map(self._is_plain, self._readings, shares.tolist()))

    def _is_plain(self, readings: Readings, noise_share: float) -> bool:
        limit, sites = fitted.PLAIN_PATCH_SCATTER, white_evidence(readings)
        if (
            len(sites) >= _FEWEST_SITES
            and np.median(sites.variances) > MOST_RATIO * readings.white_variance()
        ):
            return False  # Somewhere the noise is far stronger than in the quietest patches.
        # Where the network sees little but noise, no texture excuses its reading more.
        most = np.interp(noise_share, (1 - BURIED, 1), (fitted.MOST_EXCESS, fitted.WHITE_DISAGREEMENT))
        is_white = self._excess < most and looks_white([sites], [readings])
        if is_white and quick_scatter(sites, PlaceGrid(self._signal.shape)) < limit:
            return True
        # Under structure everywhere no patch looks white, and the network's verdict is a guess.
        return (
            noise_share < BURIED
            and is_flat_at_the_top(readings)
            and quick_scatter(top_evidence(readings)) < limit
        )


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
