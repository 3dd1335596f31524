"""The parameters that several analyses share."""

import math
from typing import Annotated

from pydantic import Field

from pellucid.core.denoising.components import split_components
from pellucid.core.features.evidence import bridged
from pellucid.core.noise_model.bounds import most_white_noise
from pellucid.core.runtime import progress
from pellucid.core.signal import Signal
from pellucid.method import Params, Sigma

Wavelength = Annotated[
    float | None,
    Field(
        ge=3,
        le=512,
        description="The period of the structure to look at, in samples of the finest axis: about four times "
        "a line's width. Left out, it is chosen from the spectrum.",
    ),
]


class NoisyParams(Params):
    """For an analysis whose certainty weighs the signal against the noise."""

    sigma: Sigma = None

    @progress.share(0.2)
    def prepare(self, signal: Signal) -> tuple[Signal, float]:
        """The signal with its gaps bridged, and a channel's noise, taken to be white, in working units."""
        sigmas = split_components(signal, self.sigma, "white").channel_sigmas()
        signal = bridged(signal)
        sigma = math.hypot(*sigmas) / math.sqrt(len(sigmas))
        return signal, sigma if self.sigma is not None else min(sigma, most_white_noise(signal))
