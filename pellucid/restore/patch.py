"""The best-quality filter: groups of similar patches, guided by the steerable filter's result."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pellucid.core.denoising.components import Components
from pellucid.core.patches.refinement import refine
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method
from pellucid.restore import steerable
from pellucid.restore.denoising import DenoiseParams

#: A million samples take 3 to 5 CPU seconds, so up to this many it is a wait of seconds.
MOST_SAMPLES_BY_DEFAULT = 4_000_000

Effort = Annotated[
    Literal["fast", "best"] | None,
    Field(
        description="`fast` removes noise with the method steerable and `best` with the method patch. Left "
        f"out, patch is used for up to {MOST_SAMPLES_BY_DEFAULT // 10**6} million samples.",
    ),
]


class PatchParams(DenoiseParams):
    pass


def patch(signal: Signal, params: PatchParams) -> Estimate:
    """Re-estimate groups of similar patches by least squares (after Herbreteau and Kervrann 2022)."""
    with progress.stage(0, 0.02):
        components = params.components(signal)
    with progress.stage(0.02, 0.99):
        values, variance = filter_components(components)
    with progress.stage(0.99, 1):
        return components.estimate(values, variance)


def filter_components(components: Components) -> tuple[Floats, Floats]:
    """Each component's estimate and its expected squared error, in 2-D or 3-D."""
    with progress.stage(0, 0.08):
        values, variance = steerable.filter_components(components)
    signal = components.signal

    def refine_run(run: slice) -> None:
        certainty = None if signal.certainty is None else signal.certainty[run]
        part = replace(signal, values=np.ascontiguousarray(components.values[:, run]), certainty=certainty)
        refine(part, components.noise, values[:, run], variance[:, run])

    with progress.stage(0.08, 1):
        progress.steps(components.runs(), refine_run)
    return values, variance


def filter_with_effort(components: Components, effort: Effort) -> tuple[Floats, Floats]:
    """This method's `filter_components` or steerable's, for methods that denoise as one of their steps."""
    is_small = components.values.size <= MOST_SAMPLES_BY_DEFAULT
    is_best = effort == "best" or (effort is None and is_small)
    return filter_components(components) if is_best else steerable.filter_components(components)


METHOD = Method(
    name="patch",
    summary="Best quality: finds patches that are alike, and estimates each from the others.",
    dimensions=(2, 3),
    params=PatchParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=patch,
    bytes_per_sample=64,
)
