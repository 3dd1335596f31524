"""The trained network by itself."""

import numpy as np
from pydantic import Field

from pellucid.core.colour import is_grey
from pellucid.core.denoising.components import Components, split_components
from pellucid.core.filters.local_means import KEPT_MEAN
from pellucid.core.filters.resample import remove_coarse
from pellucid.core.gaps.filling import fill_gaps, interpolate
from pellucid.core.network.prediction import predict_planes
from pellucid.core.noise_model.telling import telling
from pellucid.core.noise_model.tile_sampling import as_planes
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method
from pellucid.restore.denoising import ProfiledParams


class LearnedParams(ProfiledParams):
    strength: float = Field(
        1.0,
        ge=0,
        le=10,
        description="Up to 1, the share of the noise to remove: 0 changes nothing. Above 1, the noise is "
        "treated as this many times as large.",
    )


def learned(signal: Signal, params: LearnedParams) -> Estimate:
    """Take away what the network finds to be noise, plane by plane."""
    with progress.share(0.1):
        components = params.profiled(signal, params.strength) or split_components(
            signal, params.sigma, strength=params.strength
        )
    return draw(components)


def draw(components: Components, *, vouched: bool = False) -> Estimate:
    """The network's estimate. Where the noise model has found no noise, only its doubt is used."""
    signal = components.signal
    with progress.share(0.95 if signal.certainty is None else 0.5):
        values, variance = denoise_known(components, vouched=vouched)
    components.remove_floor(values, variance)
    if signal.certainty is not None:
        filled, doubt = fill_gaps(values, signal.certainty, signal.spacing)
        values, variance = filled, interpolate(variance, signal.certainty, signal.spacing) + doubt
    return components.finished(values, variance, components.noise_free_samples())


def denoise_known(components: Components, *, vouched: bool = False) -> tuple[Floats, Floats]:
    """The channels less their noise, and the squared error. Neither means anything in a gap.

    The floor of Rician noise is still in them.
    """
    signal, model = components.signal, components.model
    channels = signal.values[:1] if is_grey(signal.values) else signal.values
    # The model has evidence from all over, which no tile has. A doubted one leaves the cells their vote.
    is_told = (not components.measured or model.belief == 1) and model.variance > 0
    found = predict_planes(
        as_planes(channels, signal.ndim),
        None if signal.certainty is None else as_planes(signal.certainty > 0, signal.ndim),
        0 if components.is_noise_free else components.strength,
        told=telling(model, signal) if is_told else None,
        vouched=vouched or components.is_vouched_for,
        context=signal.context,
    )
    noise, variance = (part.reshape(channels.shape) for part in found)
    # Clipping, which cameras always do, shifts the means. Counts pile up at 0 too, but keep their sums.
    is_camera = len(channels) == 3 and model.is_correlated
    if not (is_camera or any(model.stabiliser.clippings)):
        remove_coarse(noise, KEPT_MEAN)
    if len(channels) < signal.channels:
        values, variance = signal.values - noise, variance.repeat(signal.channels, axis=0)
    else:
        values = np.subtract(channels, noise, out=noise)
    return values, variance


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
