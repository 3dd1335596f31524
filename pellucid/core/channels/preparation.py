"""A signal made ready for channel smoothing: as components without gaps, each with its risk estimator."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pellucid.core.channels.outliers import find_outliers, without_trend
from pellucid.core.channels.width_search import Crops, RiskEstimator
from pellucid.core.colour import Basis
from pellucid.core.denoising.components import split_components
from pellucid.core.gaps.filling import interpolate
from pellucid.core.signal import Floats, Signal

# The weight of what is guessed for a missing sample: it decides only where no known sample is in reach.
_GUESS_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Prepared:
    basis: Basis
    #: Shaped (components, *positions). Not to be modified.
    values: Floats
    #: Above 0, and at most 1.
    weights: Floats
    estimators: list[RiskEstimator]
    #: The share of the crops' samples that are outliers.
    outliers: float
    report: dict[str, Any]


def prepare(signal: Signal, sigma: float | None, period: float) -> Prepared:
    """`sigma` is in the caller's units, and `period` in working units, with 0 for none.

    Colours are decorrelated, unless they are periodic or have outliers, which mixing would spread.
    """
    crops, certainty = Crops(signal.shape, signal.certainty), signal.weights()
    sample, trust = crops.of(signal.values), crops.of(certainty)
    level = np.stack([without_trend(each, trust, period) for each in sample]) if period else sample
    found = np.stack([find_outliers(each, trust, signal.units.step) for each in level])
    outliers = float(np.mean(found, where=trust > 0))
    if period or outliers:
        sound = trust * ~found.any(axis=0)
        known = replace(signal, values=level * (sound > 0), certainty=None if sound.min() == 1 else sound)
        components = split_components(known, sigma, "white")
        basis, values = Basis(np.eye(signal.channels), np.eye(signal.channels)), signal.values
        sigmas = components.channel_sigmas()
    else:
        components = split_components(signal, sigma, "white")
        basis, values = components.basis, components.values
        sigmas = [noise.sigma for noise in components.noise]
    weights, best = certainty, 1.0
    if signal.certainty is not None:
        best = float(certainty.max())
        values = _filled(values, certainty / np.float32(best), signal.spacing, period)
        weights = np.maximum(certainty / np.float32(best), np.float32(_GUESS_WEIGHT))
    estimators = [
        RiskEstimator.on(crops, part, weights, min(noise / best**0.5, 1e9), period, outliers=outliers > 0)
        for part, noise in zip(values, sigmas, strict=True)
    ]
    return Prepared(
        basis, values, weights, estimators, outliers, {**components.report(), "outliers": outliers}
    )


def _filled(values: Floats, weights: Floats, spacing: tuple[float, ...], period: float) -> Floats:
    """With a guess in place of each sample that is trusted less than a guess."""
    doubtful = weights < _GUESS_WEIGHT
    if not doubtful.any():
        return values
    if not period:
        return np.where(doubtful, interpolate(values, weights, spacing), values)
    angles = values * np.float32(2 * np.pi / period)
    sines, cosines = (interpolate(part(angles), weights, spacing) for part in (np.sin, np.cos))
    return np.where(doubtful, np.arctan2(sines, cosines) * np.float32(period / (2 * np.pi)), values)
