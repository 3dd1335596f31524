"""The check on a denoiser, which needs no truth: what it removed must look like the noise."""

from dataclasses import dataclass

from pellucid.core.denoising.components import Components
from pellucid.core.signal import Floats


@dataclass(frozen=True)
class Residual:
    size: float


def examine(components: Components, estimate: Floats) -> Residual | None:
    return None
