"""The two things that no method may do: disturb a ground of zeros, and make a first negative value."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from pellucid.core.certainty import estimate_with_error
from pellucid.core.noise_model.blank import LEAST_SIDE, Mask, blank_areas
from pellucid.core.noise_model.counts import has_lone_counts
from pellucid.core.noise_model.stabiliser import known_places
from pellucid.core.signal import Estimate, Floats, Signal

_SURVEYED_SAMPLES = 1 << 14
# A ground reaches this far into corners. Further on, zeros that touch it may be clipped noise.
_RIM = 32
# With fewer values, the step from 0 to the next is the data's own, as of counts or of a drawing.
_FEWEST_VALUES = 32
# Zeros are no measurements if the lowest fifth of the range holds under a tenth as many other samples.
_NEAR_ZERO, _FEW = 0.2, 0.1


def with_invariants(estimate: Estimate, signal: Signal, *, keeps_ground: bool) -> Estimate:
    """The estimate's values are overwritten."""
    zero, known = np.float32(signal.units.zero), signal.certainty is None or signal.certainty > 0
    least = signal.values.min(where=known, initial=np.inf)
    has_no_negative = bool(least >= zero - _slack(zero))
    if signal.settled("no negative", lambda: has_no_negative) and has_no_negative:
        changed = True if estimate.untouched is None else ~estimate.untouched
        np.maximum(estimate.values, zero + _slack(zero) / 2, out=estimate.values, where=changed)
    if not keeps_ground or least > zero + _slack(zero) or (ground := _ground(signal)) is None:
        return estimate
    np.copyto(estimate.values, signal.values, where=ground)
    return replace(estimate, untouched=ground if estimate.untouched is None else estimate.untouched | ground)


def without_dropouts(signal: Signal) -> Signal:
    """Zeros that come in patches, far below all else, mark where nothing was measured. They become gaps."""
    flat, places = signal.values.reshape(signal.channels, -1), known_places(signal, _SURVEYED_SAMPLES)
    are_zero = _zeros(flat[:, places], signal)
    if not are_zero.any() or len(np.unique(others := flat[:, places[~are_zero]])) < _FEWEST_VALUES:
        return signal
    heights = np.abs(others - signal.units.zero).max(axis=0)
    are_apart = np.sum(heights < _NEAR_ZERO * np.quantile(heights, 0.99)) < _FEW * are_zero.sum()
    are_in_patches = _zeros(flat[:, places[are_zero] - 1], signal).mean() > min(2 * are_zero.mean(), 0.5)
    if not (are_apart and are_in_patches):
        return signal
    known, ground = ~_zeros(signal.values, signal), _ground(signal)
    if ground is not None and np.sum(~known & ~ground) < _FEW * ground.sum():
        return signal  # It is a mask, which no filter mistakes for noise.
    return replace(signal, values=signal.values * known, certainty=signal.weights() * known)


def around_dropouts(apply: Callable[[Signal], Estimate], signal: Signal) -> Estimate:
    """They come back as they were. Unless they form a ground, they are as far off as the surface is."""
    if (inner := without_dropouts(signal)) is signal:
        return apply(signal)
    estimate, dropped = apply(inner), inner.weights() < signal.weights()
    assert estimate.uncertainty is not None
    errors = np.square(estimate.values - signal.values) * ~_blank(dropped)
    own = estimate_with_error(signal.values, errors, signal.units.step)
    assert own.uncertainty is not None
    np.copyto(estimate.values, signal.values, where=dropped)
    np.copyto(estimate.uncertainty, own.uncertainty, where=dropped)
    np.copyto(estimate.certainty, np.minimum(own.certainty, estimate.certainty.max()), where=dropped)
    return replace(
        estimate, untouched=dropped if estimate.untouched is None else estimate.untouched | dropped
    )


def _slack(zero: np.float32) -> np.float32:
    """How far rounding may have moved the caller's 0 in working units."""
    return np.float32(2 * abs(np.spacing(zero)) * (zero != 0))


def _zeros(channels: Floats, signal: Signal) -> Mask:
    zero = np.float32(signal.units.zero)
    found: Mask = np.abs(channels[0] - zero) <= _slack(zero)
    for channel in channels[1:]:
        found[found] = np.abs(channel[found] - zero) <= _slack(zero)
    return found


def _blank(marked: Mask) -> Mask:
    return np.asarray(blank_areas(marked.view(np.uint8), LEAST_SIDE) & marked)


def _ground(signal: Signal) -> Mask | None:
    """Areas of zeros, out to their rims. Among a few counts, such an area is chance."""
    if np.count_nonzero(_zeros(signal.values[..., ::LEAST_SIDE, :], signal)) < LEAST_SIDE:
        return None
    zeros = _zeros(signal.values, signal) & (signal.certainty is None or signal.certainty > 0)
    if not (areas := _blank(zeros)).any() or has_lone_counts(signal):
        return None
    beside = scipy.ndimage.generate_binary_structure(2, 2)[(None,) * (signal.ndim - 2)]
    return np.asarray(scipy.ndimage.binary_dilation(areas, beside, _RIM, zeros))
