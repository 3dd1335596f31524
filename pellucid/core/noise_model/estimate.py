"""The noise model that a caller's `sigma` and `noise` ask for."""

from dataclasses import replace

import numpy as np

from pellucid.core.colour import decorrelate
from pellucid.core.noise import Noise
from pellucid.core.noise_model import rician
from pellucid.core.noise_model.bands import across_bands
from pellucid.core.noise_model.counts import SURVEYED_SAMPLES, is_drawn_from_a_palette, surveyed_levels
from pellucid.core.noise_model.measure import measure_noise
from pellucid.core.noise_model.model import NoiseKind, NoiseModel
from pellucid.core.noise_model.readings import survey
from pellucid.core.noise_model.regions import has_overlooked_noise, with_regions
from pellucid.core.noise_model.stabilising import clippings_at
from pellucid.core.noise_model.untrained import white_model
from pellucid.core.signal import Signal

# In working units. Noise above this drowns any signal, and its square would overflow.
_LARGEST_SIGMA = 1e9
# Measured noise below this is the rounding of float32, and below this share of a step that of integers.
_LEAST_SIGMA, _LEAST_STEPS = 2e-6, 0.45
# With fewer values, the steps between them are the data's own, as of counts.
_FEWEST_LEVELS = 32
# The measured curve may read this much too low.
_NEAR_CURVE = 1.1


def estimate_noise(signal: Signal, sigma: float | None, kind: NoiseKind, trained: bool) -> NoiseModel:
    """`sigma`, in the caller's units, is the noise's RMS. With the kind `auto` it means white noise."""
    size = None if sigma is None else min(sigma / signal.units.scale, _LARGEST_SIGMA)
    if size is None and kind == "auto" and is_drawn_from_a_palette(signal):
        model = replace(_given(signal, 0, clipped=False), source="patches")
    elif size is None:
        model = (
            white_model(signal, survey(signal.shape, signal.certainty))
            if kind == "white"
            else measure_noise(signal, kind, trained)
        )
        model = _without_rounding(across_bands(signal, model) if kind == "auto" else model, signal)
        if kind == "auto" and has_overlooked_noise(signal, model):
            model = with_regions(signal, model)
    elif kind in ("auto", "white"):
        model = _given(signal, size, clipped=kind == "auto")
    else:
        model = _resized(measure_noise(signal, kind, trained), size)
    if kind == "rician" and model.variance > 0:
        model = replace(model, rician=(size,) * signal.channels if size else _rician_sigmas(model, signal))
    return model


def _rician_sigmas(model: NoiseModel, signal: Signal) -> tuple[float, ...]:
    """From the measured curve, which texture raises, or from the background, which faint tissue raises."""
    sigmas = []
    for channel, sigma, curve in zip(
        signal.values, model.basis.channel_sigmas(model.noise), model.stabiliser.curves, strict=True
    ):
        levels = np.linspace(*curve.measured, 9) if curve else np.array([channel.mean()], np.float64)
        variances = sigma**2 * (curve.at(levels) if curve else np.ones(1))
        sigmas.append(rician.sigma_for(levels - signal.units.zero, variances))
    background = rician.background_sigma(signal)
    return (background,) if background and background < _NEAR_CURVE * sigmas[0] else tuple(sigmas)


def _given(signal: Signal, sigma: float, *, clipped: bool) -> NoiseModel:
    basis = decorrelate(signal)
    model = NoiseModel.white("given", signal, basis, (Noise.white(sigma, signal.ndim),) * len(basis.forward))
    if clipped:
        clippings = clippings_at(signal, [sigma] * signal.channels)
        model = replace(model, stabiliser=replace(model.stabiliser, clippings=clippings))
    return model


def _without_rounding(model: NoiseModel, signal: Signal) -> NoiseModel:
    """No noise at all, if there is no more than storing the samples makes. Rounding would bring it back."""
    step = 0 if model.stabiliser.changes_values else signal.units.step or _step_of_floats(signal)
    least = max(_LEAST_SIGMA, _LEAST_STEPS * step)
    if max(model.basis.channel_sigmas(model.noise)) > least:
        return model
    return model.with_noise([Noise.white(0, signal.ndim)] * len(model.noise))


def _step_of_floats(signal: Signal) -> float:
    """Floats that were made from integers still lie on their grid. 0 if these do not."""
    levels = surveyed_levels(signal)[0]
    if not _FEWEST_LEVELS <= len(levels) <= min(SURVEYED_SAMPLES, signal.values[0].size) // 8:
        return 0.0
    step = max(float(np.diff(levels).min()), _LEAST_SIGMA)
    steps = np.diff(levels.astype(np.float64)) / step
    return step if np.abs(steps - np.rint(steps)).mean() < 0.02 else 0.0


def _resized(model: NoiseModel, sigma: float) -> NoiseModel:
    """The measured model with this RMS over the channels, or white noise where none was found."""
    if (found := model.variance**0.5) > _LEAST_SIGMA:
        noise = tuple(part.scaled(sigma / found) for part in model.noise)
    else:
        gains = np.linalg.norm(model.basis.forward, axis=1)
        noise = tuple(Noise.white(sigma * gain, model.noise[0].autocovariance.ndim) for gain in gains)
    return replace(model, source="given", noise=noise, doubt=(), least_errors=())
