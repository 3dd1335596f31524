"""The adaptive filter at every scale, with optional sharpening."""

from pydantic import Field

from pellucid.core.adaptive.scale_adaptive import scale_adaptive_filter
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method
from pellucid.restore.denoising import DenoiseParams
from pellucid.restore.joint import Gapless, open_to_change


class ScaleAdaptiveParams(DenoiseParams):
    alpha: float = Field(
        0.0,
        ge=0,
        le=0.5,
        description="Sharpening: at clear edges and lines, each of the six bands is raised by exp(alpha) "
        "over the next coarser. Flat areas are not. 0.1 is mild, and 0.2 strong.",
    )
    consistency: float = Field(
        0.1,
        ge=0,
        le=1,
        description="The weight of the next coarser level's tensor beside a level's own; the one after gets "
        "half of that. More keeps fine detail wherever coarse structure supports it, with its noise.",
    )


def scale_adaptive(signal: Signal, params: ScaleAdaptiveParams) -> Estimate:
    """Steer each band of a pyramid by its own tensor and those of coarser ones (Haglund 1992, chapter 6)."""
    components = params.components(signal)
    gapless = Gapless.of(open_to_change(components) if params.alpha else components)
    values = gapless.by_scene(
        lambda noisy: scale_adaptive_filter(
            noisy, gapless.noise, signal.spacing, params.alpha, params.consistency
        )
    )
    return gapless.estimate(values)


METHOD = Method(
    name="scale_adaptive",
    summary="The adaptive filter on every band of a pyramid: for heavy noise, and for sharpening edges.",
    dimensions=(2, 3, 4),
    params=ScaleAdaptiveParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=scale_adaptive,
    bytes_per_sample=136,
)
