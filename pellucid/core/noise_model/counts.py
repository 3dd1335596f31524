"""Counts so few that most samples have none, whose noise no transform makes Gaussian."""

from typing import Any

import numpy as np

from pellucid.core.noise_model.stabiliser import known_places
from pellucid.core.signal import Signal

SURVEYED_SAMPLES = 1 << 14
# Of the samples that hold anything, this share has an empty neighbour: up to about 0.7 photons.
_LEAST_LONE = 0.5
# Where even the brightest parts have under this many counts, half of that share is enough.
_FEW_COUNTS = 20
_FEWEST_PHOTONS = 100
# Rounding a scaled count moves its steps by less than this factor.
_UNEVEN = 2.5
# Next neighbours' correlation is within this of that of the next but one.
_MOST_TIE = 0.08


def has_lone_counts(signal: Signal) -> bool:
    flat = signal.values.reshape(signal.channels, -1)
    places = known_places(signal, SURVEYED_SAMPLES)
    own, beside = flat[:, places], flat[:, np.maximum(places - 1, 0)]
    empty = own.min(axis=1, keepdims=True)
    least = _LEAST_LONE / 2 if len(np.unique(own)) < _FEW_COUNTS else _LEAST_LONE
    return bool(np.sum((own > empty) & (beside == empty)) > least * np.sum(own > empty))


def are_photons(signal: Signal) -> bool:
    """Unlike a drawing's dots, they are ever rarer multiples of one count, and ignore their neighbours."""
    levels, counts = surveyed_levels(signal)
    if not 3 <= len(levels) < _FEW_COUNTS or not counts[0] > counts[1] > counts[2]:
        return False
    first, second = np.diff(levels[:3])
    return bool(counts[1] >= _FEWEST_PHOTONS and np.isclose(first, second, rtol=0.01)) and _are_scattered(
        signal
    )


def is_drawn_from_a_palette(signal: Signal) -> bool:
    """Noise fills the steps between values. Counts have few too: evenly spaced, or scattered round a mode."""
    levels, counts = surveyed_levels(signal)
    if not 2 <= len(levels) < 2 * _FEW_COUNTS:
        return False
    are_common = counts >= min(_FEWEST_PHOTONS, np.sort(counts)[-2])
    steps, rises = np.diff(levels[are_common]), np.diff(counts[are_common]) > 0
    may_be_counts = not (rises[1:] > rises[:-1]).any() and _are_scattered(signal)
    return (len(levels) == 2 or steps.max() > _UNEVEN * steps.min()) and not may_be_counts


def surveyed_levels(signal: Signal) -> tuple[Any, Any]:
    """The values in a sample of the first channel, and how often each occurs."""
    return np.unique(signal.values[0].reshape(-1)[known_places(signal, SURVEYED_SAMPLES)], return_counts=True)


def _are_scattered(signal: Signal) -> bool:
    flat, places = signal.values[0].reshape(-1), known_places(signal, SURVEYED_SAMPLES)
    own = flat[places] - flat[places].mean()

    def correlation(lag: int) -> float:
        return float(np.mean(own * flat[(places + lag) % len(flat)]) / np.mean(own * own))

    return max(abs(correlation(step) - correlation(2 * step)) for step in (1, signal.shape[-1])) < _MOST_TIE
