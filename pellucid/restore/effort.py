"""Choosing between `patch` and `steerable`, for the methods that denoise as one of their steps."""

from typing import Annotated, Literal

from pydantic import Field

from pellucid.core.denoising.components import Components
from pellucid.core.signal import Floats
from pellucid.restore import patch, steerable

FILTERS = {"patch": patch.filter_components, "steerable": steerable.filter_components}

#: A million samples take 3 to 5 CPU seconds, so up to this many it is a wait of seconds.
MOST_SAMPLES_BY_DEFAULT = 4_000_000

Effort = Annotated[
    Literal["fast", "best"] | None,
    Field(
        description="`fast` removes noise with the method steerable and `best` with the method patch. Left "
        f"out, patch is used for up to {MOST_SAMPLES_BY_DEFAULT // 10**6} million samples.",
    ),
]


def choose_denoiser(components: Components, effort: Effort) -> tuple[str, str]:
    """Which and why. It follows from the size and `effort` alone, never from the machine or its load."""
    signal = components.signal
    if effort == "fast":
        return "steerable", "effort is fast"
    if signal.ndim not in patch.METHOD.dimensions:
        return "steerable", f"patch does not take {signal.ndim}-D data"
    if effort == "best":
        return "patch", "effort is best"
    if (signal.context.samples if signal.context else components.values.size) <= MOST_SAMPLES_BY_DEFAULT:
        return "patch", f"at most {MOST_SAMPLES_BY_DEFAULT:,} samples"
    return "steerable", f"more than {MOST_SAMPLES_BY_DEFAULT:,} samples"


def filter_with_effort(components: Components, effort: Effort) -> tuple[Floats, Floats]:
    """Each component's estimate and its expected squared error."""
    return FILTERS[choose_denoiser(components, effort)[0]](components)
