"""The default method, which chooses among the others."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from pellucid.core.denoising.bars import inside_bars
from pellucid.core.denoising.components import Components, split_components
from pellucid.core.gaps.labels import kind_of
from pellucid.core.noise_model.counts import are_photons, has_lone_counts
from pellucid.core.noise_model.tile_sampling import has_room_for_a_tile
from pellucid.core.repairs.jpeg.coding import Coding
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method
from pellucid.restore import deblock, faults, few_counts, fill, patch, together
from pellucid.restore.denoising import DenoiseParams
from pellucid.restore.effort import Effort

# On photographs with noise added before compression, `deblock` gains more than a denoiser up to the first
# JPEG quality, and up to the second unless noise of this many 8-bit levels has survived.
_WORST_QUALITY, _POOR_QUALITY, _MOST_SURVIVING_NOISE = 25, 60, 5.5
# The network sees bands one by one. A filter across more than these is far ahead of it.
_MOST_CHANNELS = 4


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
    elif is_sparse and params.trained and _is_unadjusted(params) and not components.is_noise_free:
        chosen, reason = "learned", "the counts are too few for a filter"
        estimate, shares = few_counts.draw(components)
    else:
        chosen, reason, estimate, shares = _denoise(components, params)
    report = {"chosen": chosen, "reason": reason, "drawn_by": shares, **estimate.report}
    return replace(estimate, report=report if "noise" in report else report | components.report())


def _is_unadjusted(params: AutoParams) -> bool:
    return params.sigma is None and params.noise != "rician" and params.strength == 1


def _network_can_draw(components: Components, params: AutoParams) -> bool:
    """It sees one plane at a time, whose noise it must have measured or be told."""
    signal, model = components.signal, components.model
    knows_the_noise = model.trained or (params.trained and not components.measured and model.variance > 0)
    is_a_picture = signal.ndim == 2 and signal.channels <= _MOST_CHANNELS
    return knows_the_noise and is_a_picture and has_room_for_a_tile(signal.shape)


def _denoise(components: Components, params: AutoParams) -> together.Drawn:
    if params.effort != "fast" and _network_can_draw(components, params):
        return together.draw(components, params.effort, vouched=params.names_noise())
    return together.filter_alone(components, params.effort)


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
