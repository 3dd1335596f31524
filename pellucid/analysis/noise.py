"""The noise model, as the denoisers measure it."""

import numpy as np
from pydantic import Field

from pellucid.auto.findings import as_seen
from pellucid.core.features.evidence import blurred, bridged, support
from pellucid.core.measurement import Measurement, Subject
from pellucid.core.noise_model.logarithm import in_linear_units, on_scale, slopes_at
from pellucid.core.noise_model.measuring import measure_profile
from pellucid.core.noise_model.model import NoiseKind, NoiseModel
from pellucid.core.noise_model.profiling import model_of
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal
from pellucid.method import Analysis, Output, Params, Trained
from pellucid.pipeline.mosaic import find_mosaic

# In samples: the blur that tells a place's brightness from its noise, and the area that informs a place.
_BRIGHTNESS_SIGMA, _SUPPORT_SIGMA = 2.0, 8.0
# The samples at which the measured sigma is as likely as not within 5%.
_HALF_SURE_SAMPLES = 400


class NoiseParams(Params):
    noise: NoiseKind = Field(
        "auto",
        description="The model to fit. `auto` measures spectrum, dependence on brightness and slow "
        "variation; the others are as for the denoisers.",
    )
    trained: Trained = True


def noise(subject: Subject, params: NoiseParams) -> Measurement:
    """Measure the noise, and say how large it is at each place."""
    with progress.share(0.7):
        profile = measure_profile(subject, None, params.noise, params.trained)
    scaled, logarithm = on_scale(subject, profile.logarithm), profile.logarithm
    model = model_of(profile, scaled)
    found, sigma = model.report(scaled), _local_sigma(scaled, model)
    if logarithm is not None:
        slopes = slopes_at(
            blurred(bridged(scaled).values, _BRIGHTNESS_SIGMA, scaled.spacing), logarithm, subject.units
        )
        sigma *= np.sqrt(np.square(slopes).mean(axis=0)) * np.float32(scaled.units.scale)
        found = in_linear_units(found, logarithm, slopes, subject.units)
    if (mosaic := find_mosaic(subject, "auto")) is not None:  # A denoiser will take its planes as channels.
        profile = measure_profile(as_seen(subject, mosaic), None, params.noise, params.trained)
    report = {
        "sigma": found["sigma"],
        "noise": found,
        "profile": profile.model_dump(mode="json", exclude_defaults=True),
    }
    known = np.count_nonzero(subject.weights())
    certainty = support(subject, _SUPPORT_SIGMA) * np.float32(known / (known + _HALF_SURE_SAMPLES))
    return Measurement(certainty, {"sigma": sigma}, report)


def _local_sigma(signal: Signal, model: NoiseModel) -> Floats:
    curves, variance = model.stabiliser.curves, np.zeros(signal.shape, np.float32)
    levels = (
        blurred(bridged(signal).values, _BRIGHTNESS_SIGMA, signal.spacing) if any(curves) else signal.values
    )
    for sigma, curve, level in zip(model.basis.channel_sigmas(model.noise), curves, levels, strict=True):
        variance += sigma**2 / signal.channels * (1 if curve is None else np.maximum(curve.at(level), 0))
    if (variation := model.stabiliser.variation) is not None:
        variance *= np.square(variation.everywhere(signal.shape))
    return np.sqrt(variance)


METHOD = Analysis(
    name="noise",
    summary="Measures the noise: its size, spectrum and dependence on brightness and place.",
    dimensions=(2, 3, 4),
    params=NoiseParams,
    outputs=(
        Output(
            "sigma",
            "The noise's standard deviation at each place, in the input's units, pooled over channels.",
            "magnitude",
            True,
        ),
        Output("certainty", "How many known samples the measurement rests on, from 0 to 1.", "certainty"),
        Output("profile", "The noise profile as JSON, for a denoiser's parameter `profile`.", "profile"),
    ),
    function=noise,
    bytes_per_sample=48,
)
