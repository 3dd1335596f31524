"""The denoiser that `auto` plans: it does as it is told, with the network, groups of patches, or both."""

from dataclasses import asdict, replace
from functools import partial

import numpy as np
from pydantic import Field

from pellucid.core.denoising.check import examine
from pellucid.core.denoising.components import Components
from pellucid.core.noise_model.estimate import estimate_noise
from pellucid.core.noise_model.planned import planned_noise
from pellucid.core.noise_model.tile_sampling import has_room_for_a_tile
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method
from pellucid.pipeline.handover import Handover
from pellucid.restore import few_counts, patch, together
from pellucid.restore.denoising import DenoiseParams, fitted_model

#: No schedule has more.
ALL_PASSES = 16.0
# The network sees bands one by one. A filter across more than these is far ahead of it.
_MOST_CHANNELS = 4
# In working units, so that its square fits a float32.
_LARGEST_ERROR = 1e9


class DrawnParams(DenoiseParams):
    network: bool = Field(
        True,
        description="Whether the network makes the first estimate of a picture. Otherwise, and for stacks, "
        "the method steerable does.",
    )
    passes: float = Field(
        0,
        ge=0,
        le=ALL_PASSES,
        description="How many passes over groups of similar patches refine that estimate. Each takes about "
        "as long as the network does. Part of a pass uses fewer groups, and 4-D data gets none.",
    )
    adapt: bool = Field(
        False,
        description="With a profile, for data that is restored in parts: whether a part whose noise differs "
        "from the others' is measured by itself.",
    )
    lost_detail: float = Field(
        0,
        ge=0,
        description="The RMS error that the input has beside its noise, as after a video codec, in its own "
        "units. It is added to the uncertainty, which also sets the quality of a lossy output.",
    )

    def bytes_per_sample(self) -> int | None:
        return patch.METHOD.bytes_per_sample if self.passes else None

    def halo(self) -> Halo | None:
        return patch.METHOD.halo if self.passes else None

    def components(self, signal: Signal) -> Components:
        if self.profile is None or not self.adapt:
            return super().components(signal)
        first = partial(fitted_model, self.profile, signal)
        anew = partial(estimate_noise, signal, None, "auto", self.trained)
        with progress.share(0.08):
            model = planned_noise(signal, "profile", first, anew, may_vary=True)
        return replace(Components.of(signal, model, self.strength), is_profiled=True)


def suits_the_network(signal: Signal) -> bool:
    """It sees one plane at a time."""
    return signal.ndim == 2 and signal.channels <= _MOST_CHANNELS and has_room_for_a_tile(signal.shape)


def denoise(signal: Signal, params: DrawnParams) -> Estimate:
    """Remove the noise, and report whether what was removed looks like it."""
    components = params.components(signal)
    passes = params.passes if signal.ndim in patch.METHOD.dimensions else 0
    vouched = params.sigma is not None or params.noise != "auto"
    if params.trained and params.profile and params.profile.few_counts and not components.is_noise_free:
        estimate, shares = few_counts.draw(components)
    elif params.trained and params.network and suits_the_network(signal):
        estimate, shares = together.draw(components, passes, vouched=vouched)
    else:
        estimate, shares = together.filter_alone(components, passes)
    residual = examine(components, estimate.values)
    report = {**estimate.report, "drawn_by": shares, "residual": residual and asdict(residual)}
    return replace(Handover(signal, _lost_variance(signal, params)).completed(estimate), report=report)


def _lost_variance(signal: Signal, params: DrawnParams) -> Floats | None:
    """On a logarithmic scale, the error is that at the top."""
    if not params.lost_detail:
        return None
    scale = params.profile and params.profile.logarithm
    error = params.lost_detail / (scale.top - scale.origin if scale else 1) / signal.units.scale
    return np.asarray(min(error, _LARGEST_ERROR) ** 2, np.float32)


METHOD = Method(
    name="denoise",
    summary="The denoiser in the plans of auto: the network, groups of patches or both, as it is told.",
    dimensions=(2, 3, 4),
    params=DrawnParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=denoise,
    bytes_per_sample=44,
    draws_with_network=True,
    works_round_ground=True,
    halo=Halo(),
)
