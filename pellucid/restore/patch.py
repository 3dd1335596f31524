"""The best-quality filter: groups of similar patches, guided by the steerable filter's result."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pellucid.core.denoising.components import Components
from pellucid.core.denoising.following import following_motion
from pellucid.core.patches.refinement import refine
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method
from pellucid.restore import steerable
from pellucid.restore.denoising import DenoiseParams

# In samples a frame. The search for patches follows slower motion by itself.
_SEARCHED_SPEED = 1.2


class PatchParams(DenoiseParams):
    pass


def patch(signal: Signal, params: PatchParams) -> Estimate:
    """Re-estimate groups of similar patches by least squares (after Herbreteau and Kervrann 2022)."""
    components = params.components(signal)
    values, variance = filter_components(components)
    return components.estimate(values, variance)


def filter_components(components: Components, passes: float = math.inf) -> tuple[Floats, Floats]:
    """Each component's estimate and its expected squared error, in 2-D or 3-D, in at most so many passes."""
    return following_motion(partial(_filter_unmoved, passes=passes), components, _SEARCHED_SPEED)


def _filter_unmoved(components: Components, passes: float) -> tuple[Floats, Floats]:
    with progress.share(0.08):
        values, variance = steerable.filter_components(components)
    signal = components.signal

    def refine_run(run: slice) -> None:
        certainty = None if signal.certainty is None else signal.certainty[run]
        part = replace(signal, values=np.ascontiguousarray(components.values[:, run]), certainty=certainty)
        refine(part, components.noise, values[:, run], variance[:, run], passes)

    progress.steps(components.runs(), refine_run)
    return values, variance


METHOD = Method(
    name="patch",
    summary="Best quality: finds patches that are alike, and estimates each from the others.",
    dimensions=(2, 3),
    params=PatchParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=patch,
    bytes_per_sample=64,
    halo=Halo(stack=12),
)
