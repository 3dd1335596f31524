"""Making noise the same everywhere, and taking an estimate back without bias."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.local_means import keep_local_means
from pellucid.core.filters.sampling import spread_out
from pellucid.core.noise import Table
from pellucid.core.noise_model.brightness import Curve
from pellucid.core.noise_model.clipping import Clipping
from pellucid.core.noise_model.lookup import NODES, apply_table, extended
from pellucid.core.noise_model.variation import Variation
from pellucid.core.signal import Floats, Signal

_SURVEYED_SAMPLES = 1 << 16
_MOST_GROUPS = 32
_SAMPLES_IN_A_GROUP = 400
# How far along a row the estimate lies that a sample is grouped by: beyond the reach of its own noise.
_ASIDE = 3


@dataclass(frozen=True, eq=False)
class Stabiliser:
    """What keeps a signal's noise from being stationary. There is a curve and a clipping for each channel."""

    curves: tuple[Curve | None, ...]
    clippings: tuple[Clipping, ...]
    variation: Variation | None = None

    @classmethod
    def plain(cls, channels: int) -> "Stabiliser":
        return cls((None,) * channels, (Clipping(),) * channels)

    @property
    def changes_values(self) -> bool:
        return self.variation is not None or any(self.curves)

    def forward(self, signal: Signal) -> Floats:
        """The values with stationary noise of the same RMS; 0 stays 0. They may be the signal's own array."""
        if not self.changes_values:
            return signal.values
        values = self.evened(signal.values)
        if self.variation is not None:
            values /= self.variation.everywhere(signal.shape)
        return values

    def forward_at(self, signal: Signal, places: NDArray[np.int64]) -> Floats:
        """As `forward`, at these flat indices alone, and with the nearest node's factor."""
        values = self.evened(signal.values.reshape(signal.channels, -1)[:, places])
        return values if self.variation is None else values / self.variation.at(places, signal.shape)

    def evened(self, channels: Floats) -> Floats:
        """A copy whose noise does not depend on brightness."""
        values = np.array(channels, order="C")
        for channel, curve in zip(values, self.curves, strict=True):
            if curve is not None:
                apply_table(_stabilising(curve), channel, channel)
        return values

    def relative_sigmas(self, estimate: Floats) -> Floats:
        """The noise's sigma at each sample of these denoised channels, over its RMS in that channel."""
        sigmas = np.ones_like(estimate)
        for sigma, channel, curve in zip(sigmas, estimate, self.curves, strict=True):
            if curve is not None:
                apply_table(np.sqrt(curve.at(NODES)), channel, sigma)
        if self.variation is not None:
            sigmas *= self.variation.everywhere(estimate.shape[1:])
        return sigmas

    def with_stretches(self, stretches: Sequence[float]) -> "Stabiliser":
        pairs = zip(self.curves, stretches, strict=True)
        return replace(self, curves=tuple(curve and replace(curve, stretch=each) for curve, each in pairs))

    def backward(self, signal: Signal, values: Floats, variance: Floats, sigmas: list[float]) -> None:
        """Take back, in place, an estimate from which noise of these sigmas was removed, and its variance."""
        if self.variation is not None:
            factors = self.variation.everywhere(signal.shape)
            values *= factors
            variance *= np.square(factors, out=factors)
        places = known_places(signal, _SURVEYED_SAMPLES) if any(self.curves) else None
        least = 1.0 if self.variation is None else float(self.variation.grid.min())
        for index, (curve, clipping) in enumerate(zip(self.curves, self.clippings, strict=True)):
            channel, table = values[index], NODES
            if curve is not None and places is not None:
                table = _unbiased_inverse(curve, signal.values[index], channel, places)
                gains = np.empty_like(channel)
                apply_table(curve.stretch * curve.at(table), channel, gains)
                variance[index] *= np.maximum(gains, 0, out=gains)
            if clipping and sigmas[index] > 0:
                table = _unclipped(table, clipping, curve, sigmas[index] * least)
            if table is not NODES:
                apply_table(table, channel, channel)
            if curve is not None and not clipping:
                # No table undoes all of the bias, least where counts are few.
                keep_local_means(signal.values[index], signal.certainty, channel)


def known_places(signal: Signal, most: int) -> NDArray[np.int64]:
    """The flat indices of up to `most` known positions from all over the signal."""
    if signal.certainty is None:
        return spread_out(signal.values[0].size, most)
    known = np.flatnonzero(signal.certainty)
    return known[spread_out(len(known), most)]


def _stabilising(curve: Curve) -> Table:
    """The integral of one over sigma: Anscombe's root for counts, a logarithm for speckle."""
    integral = np.cumsum(np.diff(NODES) / np.sqrt(curve.stretch * curve.at((NODES[1:] + NODES[:-1]) / 2)))
    table = np.concatenate([[0], integral])
    return np.asarray(table - table[len(table) // 2])


def _unbiased_inverse(curve: Curve, noisy: Floats, estimate: Floats, places: NDArray[np.int64]) -> Table:
    """A denoiser finds the mean of the stabilised values, which is not the stabilised mean.

    The gap is measured on groups of samples of like brightness. So it holds for noise of any distribution,
    and shrinks by itself where little noise was removed.
    """
    forward, flat = _stabilising(curve), estimate.reshape(-1)
    # Grouping by a sample's own estimate would sort by its noise too, and hide part of the gap.
    places = places[np.argsort(flat[np.minimum(places + _ASIDE, len(flat) - 1)])]
    count = min(max(len(places) // _SAMPLES_IN_A_GROUP, 1), _MOST_GROUPS)
    labels = np.arange(len(places)) * count // len(places)

    def means(values: NDArray[Any]) -> Table:
        return np.asarray(np.bincount(labels, values) / np.bincount(labels))

    def gap(values: Table) -> Table:
        return extended(means(values), NODES, forward) - means(extended(values, NODES, forward))

    # The spread that is left in the estimate is signal, and its gap does not count.
    smooth = flat[places].astype(np.float64)
    gaps = gap(noisy.reshape(-1)[places].astype(np.float64)) - gap(extended(smooth, forward, NODES))
    return extended(NODES + np.interp(NODES, np.maximum.accumulate(means(smooth)), gaps), forward, NODES)


def _unclipped(means: Table, clipping: Clipping, curve: Curve | None, sigma: float) -> Table:
    """The levels, within the clips, whose clipped noise has these means."""
    levels = np.unique(NODES.clip(clipping.low, clipping.high))
    sigmas = sigma * np.sqrt(np.ones(1) if curve is None else curve.at(levels))
    expected = np.maximum.accumulate(clipping.mean(levels, sigmas))
    return np.asarray(np.interp(means, expected, levels))
