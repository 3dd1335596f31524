"""The tensor-controlled adaptive filter."""

from pydantic import Field

from pellucid.core.adaptive.adaptive import RELAXATION, adaptive_filter
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method
from pellucid.restore.denoising import DenoiseParams
from pellucid.restore.joint import Gapless


class AdaptiveParams(DenoiseParams):
    iterations: int = Field(
        1,
        ge=1,
        le=20,
        description="How often the filter is applied, each time steered by the last result. More passes "
        "smooth more narrowly along the structure.",
    )
    evolution: bool = Field(
        False,
        description="Whether the filters shrink from pass to pass, from 1.2 times their usual size to 0.6 "
        "times. It needs at least 2 iterations.",
    )
    cutoff: float | None = Field(
        None,
        ge=0.01,
        le=10,
        description="The frequency, in radians per sample of the finest axis, at which the low-pass that "
        "flat areas get reaches 0. Left out, it follows from the noise and the signal's spectrum.",
    )
    relaxation: float = Field(
        RELAXATION,
        ge=0,
        le=50,
        description="The sigma, in samples of the finest axis, of the Gaussian that averages the tensor. "
        "More gives steadier orientations, and less follows tighter curves.",
    )

    def sizes(self) -> list[float]:
        """The filters' relative size in each pass."""
        if not self.evolution or self.iterations == 1:
            return [1.0] * self.iterations
        return [2 ** (0.25 - index / (self.iterations - 1)) for index in range(self.iterations)]


def adaptive(signal: Signal, params: AdaptiveParams) -> Estimate:
    """Smooth along local structure and keep detail across it (Haglund 1992, sections 5.2, 9.1 and 10.2)."""
    gapless = Gapless.of(params.components(signal))
    values = gapless.by_scene(
        lambda noisy: adaptive_filter(
            noisy, gapless.noise, signal.spacing, params.sizes(), params.cutoff, params.relaxation
        )
    )
    if params.cutoff is None and params.iterations == 1:
        gapless.take_no_more_than_noise(values)
    return gapless.estimate(values)


METHOD = Method(
    name="adaptive",
    summary="A low-pass plus high-pass filters that the local orientation tensor steers.",
    dimensions=(2, 3, 4),
    params=AdaptiveParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=adaptive,
    bytes_per_sample=88,
)
