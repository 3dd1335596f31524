"""The default method, which chooses among the others."""

from dataclasses import replace

from pellucid.core.denoising.components import Components
from pellucid.core.repairs.jpeg.detection import find_coding
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method
from pellucid.restore import deblock, patch, steerable
from pellucid.restore.denoising import DenoiseParams
from pellucid.restore.patch import MOST_SAMPLES_BY_DEFAULT, Effort

# On photographs with noise added before compression, `deblock` gains more than a denoiser up to the first
# JPEG quality, and up to the second unless noise of this many 8-bit levels has survived.
_WORST_QUALITY, _POOR_QUALITY, _MOST_SURVIVING_NOISE = 25, 60, 5.5

_FILTERS = {"patch": patch.filter_components, "steerable": steerable.filter_components}


class AutoParams(DenoiseParams):
    effort: Effort = None

    def bytes_per_sample(self) -> int | None:
        return patch.METHOD.bytes_per_sample if self.effort == "best" else None


def auto(signal: Signal, params: AutoParams) -> Estimate:
    """Measure the noise, remove it with the method that the request allows, and report which that was."""
    with progress.stage(0, 0.05):
        components = params.components(signal)
    if (quality := _harmful_quality(components, params)) is not None:
        chosen, reason = "deblock", f"compressed at about JPEG quality {quality}"
        with progress.stage(0.05, 1):
            estimate = deblock.deblock(
                signal, deblock.DeblockParams(strength=params.strength, effort=params.effort)
            )
    else:
        chosen, reason = choose_denoiser(signal, params.effort)
        with progress.stage(0.05, 0.97):
            values, variance = _FILTERS["steerable" if components.is_noise_free else chosen](components)
        with progress.stage(0.97, 1):
            estimate = components.estimate(values, variance)
    report = {"chosen": chosen, "reason": reason, **estimate.report}
    return replace(estimate, report=report if "noise" in report else report | components.report())


def choose_denoiser(signal: Signal, effort: Effort) -> tuple[str, str]:
    """Which and why. It follows from the size and `effort` alone, never from the machine or its load."""
    if effort == "fast":
        return "steerable", "effort is fast"
    if signal.ndim not in patch.METHOD.dimensions:
        return "steerable", f"patch does not take {signal.ndim}-D data"
    if effort == "best":
        return "patch", "effort is best"
    if signal.values.size <= MOST_SAMPLES_BY_DEFAULT:
        return "patch", f"at most {MOST_SAMPLES_BY_DEFAULT:,} samples"
    return "steerable", f"more than {MOST_SAMPLES_BY_DEFAULT:,} samples"


def _harmful_quality(components: Components, params: AutoParams) -> int | None:
    """The picture's JPEG quality, if its artefacts are worse than its noise and no noise was named."""
    signal, model = components.signal, components.model
    if params.sigma is not None or params.noise != "auto" or signal.ndim not in deblock.METHOD.dimensions:
        return None
    if (coding := find_coding(signal)) is None or coding.quality > _POOR_QUALITY:
        return None
    noise = max(model.basis.channel_sigmas(model.removed)) / (coding.level * coding.depth)
    return coding.quality if coding.quality <= _WORST_QUALITY or noise <= _MOST_SURVIVING_NOISE else None


METHOD = Method(
    name="auto",
    summary="Measures the noise, chooses a method and reports which.",
    dimensions=(2, 3, 4),
    params=AutoParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=auto,
)
