"""The best-quality filter: groups of similar patches, guided by the steerable filter's result."""

from pellucid.core import progress
from pellucid.core.components import Components
from pellucid.core.groups.refinement import refine
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method
from pellucid.restore import steerable
from pellucid.restore.denoising import DenoiseParams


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
    with progress.stage(0.08, 1):
        refine(components, values, variance)
    return values, variance


METHOD = Method(
    name="patch",
    summary="Best quality: finds patches that are alike, and estimates each from the others.",
    dimensions=(2, 3),
    params=PatchParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=patch,
    bytes_per_sample=64,
)
