"""From a signal to its noise profile."""

from pellucid.core.noise_model.counts import are_photons, has_lone_counts
from pellucid.core.noise_model.estimate import estimate_noise
from pellucid.core.noise_model.logarithm import find_logarithm, on_scale
from pellucid.core.noise_model.model import NoiseKind
from pellucid.core.noise_model.profile import NoiseProfile
from pellucid.core.noise_model.profiling import profile_of
from pellucid.core.noise_model.shot import within_shot_noise
from pellucid.core.signal import Signal


def measure_profile(signal: Signal, sigma: float | None, kind: NoiseKind, trained: bool) -> NoiseProfile:
    """The scale is chosen first, so that all else is measured where the noise is nearly even."""
    is_of_a_sensor = sigma is None and kind == "auto" and "is_raw" in signal.hints
    may_be_speckle = sigma is None and kind in ("auto", "speckle") and not is_of_a_sensor
    logarithm = find_logarithm(signal) if may_be_speckle else None
    scaled = on_scale(signal, logarithm)
    model = estimate_noise(scaled, sigma, "auto" if logarithm else kind, trained)
    model = within_shot_noise(signal, model) if is_of_a_sensor else model
    few_counts = sigma is None and kind != "rician" and has_lone_counts(signal)
    if few_counts and kind == "auto" and model.variance == 0 and are_photons(signal):
        model = estimate_noise(scaled, None, "poisson", trained)
    return profile_of(model, scaled).model_copy(update={"logarithm": logarithm, "few_counts": few_counts})
