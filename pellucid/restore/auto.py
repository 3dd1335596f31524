"""The default method, which chooses among the others."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from pellucid.core.denoising.bars import inside_bars
from pellucid.core.denoising.blending import blend
from pellucid.core.denoising.components import Components, split_components
from pellucid.core.denoising.conservation import conserve
from pellucid.core.gaps.labels import kind_of
from pellucid.core.gaps.leaning import leaning_on
from pellucid.core.network import fitted
from pellucid.core.noise_model.counts import are_photons, has_lone_counts
from pellucid.core.repairs.jpeg.coding import Coding
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method
from pellucid.restore import deblock, faults, few_counts, fill, learned, patch
from pellucid.restore.denoising import DenoiseParams
from pellucid.restore.effort import FILTERS, Effort, choose_denoiser

# On photographs with noise added before compression, `deblock` gains more than a denoiser up to the first
# JPEG quality, and up to the second unless noise of this many 8-bit levels has survived.
_WORST_QUALITY, _POOR_QUALITY, _MOST_SURVIVING_NOISE = 25, 60, 5.5

# The share of the progress bar that the network takes beside each filter.
_NETWORK_TIME = {"patch": 0.15, "steerable": 0.7}


class AutoParams(DenoiseParams):
    effort: Effort = None
    repair: bool = Field(
        True,
        description="Whether impulses, stripes, interference, interlacing and a video codec's blocks are "
        "looked for, and mended before the noise is removed.",
    )

    def bytes_per_sample(self) -> int | None:
        return patch.METHOD.bytes_per_sample if self.effort == "best" else None

    def halo(self) -> Halo | None:
        return patch.METHOD.halo if self.effort == "best" else None

    def names_noise(self) -> bool:
        return self.sigma is not None or self.noise != "auto"

    def copies_samples(self, report: Mapping[str, Any]) -> bool:
        return all(each.get("chosen") == "fill" for each in report.get("slices", [report]))


def auto(signal: Signal, params: AutoParams) -> Estimate:
    """Mend plain faults, then remove the noise with the method that the request allows, and report both."""
    if _has_classes(signal) and not params.names_noise():
        report: dict[str, Any] = {"chosen": "fill", "reason": "the file declares classes", "faults": []}
        report["drawn_by"] = {} if signal.certainty is None else {"fill": 1.0}
        return replace(
            fill.with_classes(signal), report=report | split_components(signal, 0, "white").report()
        )
    return inside_bars(lambda content: _restore(content, params), signal)


def _has_classes(signal: Signal) -> bool:
    """No value lies between them, so none can be smoothed."""
    return "classes" in signal.hints and signal.settled("classes", lambda: kind_of(signal) == "classes")


def _restore(signal: Signal, params: AutoParams) -> Estimate:
    treatment = faults.repair(signal) if params.repair and params.strength else faults.Treatment(signal)
    estimate = _denoise_treated(treatment, params)
    if params.repair and not params.names_noise():
        faults.note_rician_floor(treatment, estimate.values)
    return treatment.finished(estimate, signal)


def _denoise_treated(treatment: faults.Treatment, params: AutoParams) -> Estimate:
    signal = treatment.signal
    components = params.components(signal)
    is_sparse = signal.settled("lone counts", lambda: has_lone_counts(signal))
    if not params.names_noise() and components.model.variance < treatment.least_sigma**2:
        components = split_components(
            signal, treatment.least_sigma * signal.units.scale, "white", params.strength
        )
    elif (
        components.is_noise_free
        and not params.names_noise()
        and is_sparse
        and signal.settled("photons", lambda: are_photons(signal))
    ):
        components = split_components(signal, None, "poisson", params.strength, params.trained)
    if (coding := _harmful_coding(components, params)) is not None:
        chosen, reason = "deblock", f"compressed at about JPEG quality {coding.quality}"
        estimate, shares = (
            deblock.deblock_coded(signal, coding, params.strength, params.effort),
            {chosen: 1.0},
        )
    elif is_sparse and _network_can_obey(params) and params.strength == 1 and not components.is_noise_free:
        chosen, reason = "learned", "the counts are too few for a filter"
        estimate, shares = few_counts.draw(components)
    else:
        chosen, reason = choose_denoiser(components, params.effort)
        estimate, shares = _denoise(components, chosen, params)
    report = {"chosen": chosen, "reason": reason, "drawn_by": shares, **estimate.report}
    return replace(estimate, report=report if "noise" in report else report | components.report())


def _network_can_obey(params: AutoParams) -> bool:
    """It cannot be told a size or a floor, and cannot remove more than it finds."""
    return params.trained and params.sigma is None and params.noise != "rician" and params.strength <= 1


def _network_helps(components: Components, chosen: str, params: AutoParams) -> bool:
    """It sees one plane at a time."""
    model = components.model
    if not (model.trained and _network_can_obey(params)) or components.signal.ndim > 2:
        return False
    # On plain white noise it would add nothing to `steerable` but time.
    return chosen == "patch" or (params.effort is None and not model.is_plain)


def _denoise(components: Components, chosen: str, params: AutoParams) -> tuple[Estimate, dict[str, float]]:
    """The estimate, and each method's share in it."""
    with_network = _network_helps(components, chosen, params)
    if with_network and components.is_noise_free:
        return learned.draw(components), {} if components.signal.certainty is None else {"learned": 1.0}
    network_time = _NETWORK_TIME[chosen] if with_network else 0
    drawing = "steerable" if components.is_noise_free else chosen
    with progress.share(1 - network_time):
        filtered = FILTERS[drawing](components)
    # A video's codes are no measure of light, and have no sums to keep.
    if not components.signal.hints.get("is_video_code"):
        _conserve(components, *filtered)
    if not with_network:
        is_unchanged = components.is_noise_free and components.signal.certainty is None
        return components.estimate(*filtered), {} if is_unchanged else {drawing: 1.0}
    network = learned.denoise_evened(components, components.strength, vouched=params.names_noise())
    weights = fitted.PLAIN_BLEND if components.model.is_plain else fitted.BLEND
    values, variance = components.restored(*filtered)
    share = blend(values, variance, network, weights, components.signal.certainty)
    estimate = components.finished(values, variance, components.noise_free_samples())
    return estimate, {chosen: round(1 - share, 3), "learned": round(share, 3)}


def _conserve(components: Components, values: Floats, variance: Floats) -> None:
    """A camera's correlated noise has blotches that would pass for things, so a picture of it is exempt."""
    signal = components.signal
    for index, (kind, noise) in enumerate(zip(components.model.kinds, components.noise, strict=True)):
        if noise.variance and (kind == "white" or signal.ndim > 2):
            noisy = components.values[index]
            if signal.certainty is not None:
                noisy = leaning_on(values[index], noisy, signal.certainty)
            conserve(noisy, noise, values[index], variance[index])


def _harmful_coding(components: Components, params: AutoParams) -> Coding | None:
    """The picture's JPEG coding, if its artefacts are worse than its noise and no noise was named."""
    signal, model = components.signal, components.model
    if params.names_noise() or signal.ndim not in deblock.METHOD.dimensions:
        return None
    if (coding := deblock.settled_coding(signal)) is None or coding.quality > _POOR_QUALITY:
        return None
    noise = max(model.basis.channel_sigmas(model.noise)) / (coding.level * coding.depth)
    return coding if coding.quality <= _WORST_QUALITY or noise <= _MOST_SURVIVING_NOISE else None


METHOD = Method(
    name="auto",
    summary="Measures the noise, chooses a method and reports which.",
    dimensions=(2, 3, 4),
    params=AutoParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=auto,
    bytes_per_sample=44,
    draws_with_network=True,
    halo=Halo(),
)
