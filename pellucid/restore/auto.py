"""The default method, which chooses among the others."""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from pellucid.core import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method
from pellucid.restore import patch, steerable
from pellucid.restore.denoising import DenoiseParams

#: `patch` takes 2 to 4 CPU seconds for a million samples, so up to this many it is a wait of seconds.
MOST_SAMPLES_FOR_PATCH = 4_000_000

_FILTERS = {"patch": patch.filter_components, "steerable": steerable.filter_components}


class AutoParams(DenoiseParams):
    effort: Literal["fast", "best"] | None = Field(
        None,
        description="`fast` uses the method steerable and `best` the method patch. Left out, patch is used "
        f"for up to {MOST_SAMPLES_FOR_PATCH // 10**6} million samples.",
    )


def auto(signal: Signal, params: AutoParams) -> Estimate:
    """Measure the noise, remove it with the method that the request allows, and report which that was."""
    chosen, reason = choose(signal, params.effort)
    with progress.stage(0, 0.05):
        components = params.components(signal)
    with progress.stage(0.05, 0.97):
        values, variance = _FILTERS["steerable" if components.is_noise_free else chosen](components)
    with progress.stage(0.97, 1):
        estimate = components.estimate(values, variance)
    return replace(estimate, report={"chosen": chosen, "reason": reason, **estimate.report})


def choose(signal: Signal, effort: str | None) -> tuple[str, str]:
    """The denoiser and why. It follows from the size and `effort` alone, never from the machine."""
    if effort == "fast":
        return "steerable", "effort is fast"
    if signal.ndim not in patch.METHOD.dimensions:
        return "steerable", f"patch does not take {signal.ndim}-D data"
    if effort == "best":
        return "patch", "effort is best"
    if signal.values.size <= MOST_SAMPLES_FOR_PATCH:
        return "patch", f"at most {MOST_SAMPLES_FOR_PATCH:,} samples"
    return "steerable", f"more than {MOST_SAMPLES_FOR_PATCH:,} samples"


METHOD = Method(
    name="auto",
    summary="Measures the noise, chooses a method and reports which.",
    dimensions=(2, 3, 4),
    params=AutoParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=auto,
)
