"""How `denoise` draws a result: with a filter, with the network, or with both."""

from dataclasses import replace

import numpy as np

from pellucid.core.denoising.blending import blend
from pellucid.core.denoising.components import Components
from pellucid.core.denoising.conservation import conserve, keep_spots
from pellucid.core.filters.local_means import keep_local_means
from pellucid.core.gaps.leaning import leaning_on
from pellucid.core.network import fitted
from pellucid.core.network.prediction import channel_groups
from pellucid.core.patches.refinement import regrouped, reliance
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.restore import learned
from pellucid.restore.effort import NETWORK_WORK, STEERABLE_WORK, filter_in_passes

# In working units. A lamp this bright has too few like it to be estimated from them.
_BRIGHTEST = 16

#: An estimate, and each method's share in it.
Drawn = tuple[Estimate, dict[str, float]]


def filter_alone(components: Components, passes: float) -> Drawn:
    passes = 0 if components.is_noise_free else passes
    estimate = components.estimate(*_conserved(components, *filter_in_passes(components, passes)))
    return estimate, _shares(components, passes, 0)


def network_work(signal: Signal) -> tuple[float, bool]:
    """The network's work for each sample, and whether it sees all of the picture at once."""
    groups = signal.settled("groups", lambda: len(channel_groups(signal.values[:, None], signal.certainty)))
    return NETWORK_WORK * groups / signal.channels, groups == 1 and signal.certainty is None


def draw(components: Components, passes: float, *, vouched: bool) -> Drawn:
    """With the network. It guides the filter where it sees all of a picture at once, and is else mixed in."""
    signal = components.signal
    work, is_guide = network_work(signal)
    if components.is_noise_free or (is_guide and not passes):
        return learned.draw(components, vouched=vouched), _shares(components, 0, 1)

    with progress.share(work / (work + STEERABLE_WORK + min(passes, 8))):
        network = learned.denoise_known(components, vouched=vouched)
    if is_guide:
        values, variance = guided(components, network[0], passes)
        weights = fitted.PLAIN_GUIDED_BLEND if components.model.is_plain else fitted.GUIDED_BLEND
        weights = weights.leaning(reliance(passes))
        components.remove_floor(values, variance)
    else:
        values, variance = components.restored(*_conserved(components, *filter_in_passes(components, passes)))
        weights = fitted.PLAIN_BLEND if components.model.is_plain else fitted.BLEND
    components.remove_floor(*network)
    share = blend(values, variance, network, weights, signal.certainty)
    estimate = components.finished(values, variance, components.noise_free_samples())
    return estimate, _shares(components, passes, share)


def guided(components: Components, channels: Floats, passes: float) -> tuple[Floats, Floats]:
    """The channels from groups of patches that start from these, and the variance that this adds.

    The noise is evened out by its size at this start. A curve over the noisy samples would bias them.
    """
    signal, model, basis = components.signal, components.model, components.basis
    stabiliser = model.stabiliser.with_stretches([1] * signal.channels)
    sigmas = stabiliser.relative_sigmas(channels)
    with progress.uncounted():
        pilot = basis.components(stabiliser.forward(replace(signal, values=channels)))
        noisy = pilot + basis.components((signal.values - channels) / sigmas)
    values, variance = pilot.copy(), np.zeros_like(pilot)
    for index, estimate in regrouped(replace(signal, values=noisy), components.noise, pilot, passes).items():
        keep_local_means(pilot[index], None, estimate[0])
        values[index] = estimate[0]
        keep_spots(pilot[index], components.noise[index], values[index])
    # Under one pass the network draws most, and giving light back would take longer than the groups did.
    if passes >= 1:
        _conserved(components.with_values(noisy), values, variance)
    with progress.uncounted():
        change, variance = basis.channels(values - pilot), basis.channel_variances(variance)
    change *= channels < _BRIGHTEST
    return channels + sigmas * change, np.square(sigmas) * variance


def _conserved(components: Components, values: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """A camera's correlated noise has blotches that would pass for things, so a colour picture is exempt."""
    signal = components.signal
    # A video's codes are no measure of light, and have no sums to keep.
    if signal.hints.get("is_video_code"):
        return values, variance
    for index, (kind, noise) in enumerate(zip(components.model.kinds, components.noise, strict=True)):
        if noise.variance and (kind == "white" or signal.ndim > 2 or signal.channels != 3):
            noisy = components.values[index]
            if signal.certainty is not None:
                noisy = leaning_on(values[index], noisy, signal.certainty)
            conserve(noisy, noise, values[index], variance[index], is_sequence=signal.axes[0] == "T")
    return values, variance


def _shares(components: Components, passes: float, of_network: float) -> dict[str, float]:
    if components.is_noise_free and components.signal.certainty is None:
        return {}
    shares = {"patch" if passes else "steerable": round(1 - of_network, 3), "learned": round(of_network, 3)}
    return {name: share for name, share in shares.items() if share}
