"""The trained network by itself."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from pellucid.core.colour import is_grey
from pellucid.core.denoising.components import Components, split_components
from pellucid.core.filters.resample import remove_coarse
from pellucid.core.gaps.filling import fill_gaps, interpolate
from pellucid.core.network.prediction import predict_planes
from pellucid.core.noise_model.tile_sampling import as_planes
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method, RestoreParams

# Means over this many samples are kept. The network's guess at a bias is more often wrong than right.
_KEPT_MEAN = 32


class LearnedParams(RestoreParams):
    strength: float = Field(
        1.0, ge=0, le=1, description="The share of the noise to remove. 0 changes nothing."
    )


def learned(signal: Signal, params: LearnedParams) -> Estimate:
    """Take away what the network finds to be noise, plane by plane."""
    with progress.share(0.1):
        components = split_components(signal, None, strength=params.strength)
    return draw(components)


def draw(components: Components, *, vouched: bool = False) -> Estimate:
    """The network's estimate. Where the noise model has found no noise, only its doubt is used."""
    signal = components.signal
    with progress.share(0.95 if signal.certainty is None else 0.5):
        strength = 0 if components.is_noise_free else components.strength
        values, variance = denoise_evened(components, strength, vouched=vouched)
    if signal.certainty is not None:
        filled, doubt = fill_gaps(values, signal.certainty, signal.spacing)
        values, variance = filled, interpolate(variance, signal.certainty, signal.spacing) + doubt
    return components.finished(values, variance, components.noise_free_samples())


def denoise_evened(components: Components, strength: float, *, vouched: bool) -> tuple[Floats, Floats]:
    """As `denoise_known`. The network judges by the quiet places, so noisier ones are scaled down."""
    signal, variation = components.signal, components.model.stabiliser.variation
    if variation is None or not components.model.is_regional:
        return denoise_known(signal, strength, vouched=vouched or components.is_vouched_for)
    factors = variation.everywhere(signal.shape)
    # What the survey saw of the quiet places does not hold for the scaled values.
    even = replace(signal, values=signal.values / factors, context=None)
    values, variance = denoise_known(even, strength, vouched=True)
    values *= factors
    variance *= np.square(factors, out=factors)
    return values, variance


def denoise_known(signal: Signal, strength: float, *, vouched: bool = False) -> tuple[Floats, Floats]:
    """The channels less this share of their noise, and the squared error. Neither means anything in a gap."""
    channels = signal.values[:1] if is_grey(signal.values) else signal.values
    known = None if signal.certainty is None else as_planes(signal.certainty > 0, signal.ndim)
    found = predict_planes(
        as_planes(channels, signal.ndim), known, strength, vouched=vouched, context=signal.context
    )
    noise, variance = (part.reshape(channels.shape) for part in found)
    remove_coarse(noise, _KEPT_MEAN)
    if len(channels) < signal.channels:
        return signal.values - noise, variance.repeat(signal.channels, axis=0)
    return np.subtract(channels, noise, out=noise), variance


METHOD = Method(
    name="learned",
    summary="A small trained network: fast, and needs no model of the noise.",
    dimensions=(2, 3, 4),
    params=LearnedParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=learned,
    draws_with_network=True,
    halo=Halo(plane=64, stack=0),
)
