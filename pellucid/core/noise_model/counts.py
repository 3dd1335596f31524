"""Counts so few that most samples have none, whose noise no transform makes Gaussian."""

import numpy as np

from pellucid.core.noise_model.stabiliser import known_places
from pellucid.core.signal import Signal

_SURVEYED_SAMPLES = 1 << 14
# Of the samples that hold anything, this share has an empty neighbour: up to about 0.7 photons.
_LEAST_LONE = 0.5
# Where even the brightest parts have under this many counts, half of that share is enough.
_FEW_COUNTS = 20
_FEWEST_PHOTONS = 100
# Next neighbours' correlation is within this of that of the next but one.
_MOST_TIE = 0.08


def has_lone_counts(signal: Signal) -> bool:
    flat = signal.values.reshape(signal.channels, -1)
    places = known_places(signal, _SURVEYED_SAMPLES)
    own, beside = flat[:, places], flat[:, np.maximum(places - 1, 0)]
    empty = own.min(axis=1, keepdims=True)
    least = _LEAST_LONE / 2 if len(np.unique(own)) < _FEW_COUNTS else _LEAST_LONE
    return bool(np.sum((own > empty) & (beside == empty)) > least * np.sum(own > empty))


def are_photons(signal: Signal) -> bool:
    """Unlike a drawing's dots, they are ever rarer multiples of one count, and ignore their neighbours."""
    places = known_places(signal, _SURVEYED_SAMPLES)
    flat = signal.values[0].reshape(-1)
    levels, counts = np.unique(flat[places], return_counts=True)
    if (
        not 3 <= len(levels) < _FEW_COUNTS
        or not counts[0] > counts[1] > counts[2]
        or counts[1] < _FEWEST_PHOTONS
    ):
        return False
    own = flat[places] - flat[places].mean()

    def correlation(lag: int) -> float:
        return float(np.mean(own * flat[(places + lag) % len(flat)]) / np.mean(own * own))

    ties = [abs(correlation(step) - correlation(2 * step)) for step in (1, signal.shape[-1])]
    first, second = np.diff(levels[:3])
    return bool(np.isclose(first, second, rtol=0.01)) and max(ties) < _MOST_TIE
