"""The parameters that describe the noise, which every denoiser on the noise model shares."""

from pydantic import Field

from pellucid.core.denoising.components import Components, NoiseKind, split_components
from pellucid.core.runtime import progress
from pellucid.core.signal import Signal
from pellucid.method import RestoreParams, Sigma, Trained


class DenoiseParams(RestoreParams):
    sigma: Sigma = None
    noise: NoiseKind = Field(
        "auto",
        description="The noise model. `auto` measures spectrum, dependence on brightness and slow variation, "
        "or means `white` when sigma is given. `white` is the same everywhere and independent from sample to "
        "sample; `correlated` is the same everywhere with any spectrum; `poisson` has a variance, and "
        "`speckle` a standard deviation, that grows in step with brightness; `rician` is that of a "
        "magnitude, as in MRI, and the floor that it leaves is removed too.",
    )
    strength: float = Field(
        1.0,
        ge=0,
        le=10,
        description="The noise is treated as this many times as large: more smooths more, 0 changes nothing.",
    )

    trained: Trained = True

    @progress.share(0.08)
    def components(self, signal: Signal) -> Components:
        """The signal as components, with the noise that these parameters describe."""
        return split_components(signal, self.sigma, self.noise, self.strength, self.trained)
