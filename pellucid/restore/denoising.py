"""The parameters that describe the noise, which every denoiser on the noise model shares."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from pellucid.core.denoising.components import Components, NoiseKind, split_components
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.noise_model.planned import with_own_blanks
from pellucid.core.noise_model.profile import NoiseProfile
from pellucid.core.noise_model.profiling import model_of, of_channel
from pellucid.core.noise_model.regions import misfit, with_regions
from pellucid.core.runtime import progress
from pellucid.core.signal import Signal
from pellucid.errors import UnfitProfileError
from pellucid.method import RestoreParams, Sigma, Trained


class ProfiledParams(RestoreParams):
    sigma: Sigma = None
    profile: NoiseProfile | None = Field(
        None,
        description="The noise of the instrument, from `calibrate` or the analysis noise. Nothing is then "
        "measured, so all inputs are treated alike.",
    )

    @model_validator(mode="after")
    def _describes_the_noise_once(self) -> Self:
        if self.profile is not None and (self.sigma is not None or getattr(self, "noise", "auto") != "auto"):
            raise ValueError("a profile describes the noise in full, so leave out sigma and noise")
        return self

    def profiled(self, signal: Signal, strength: float) -> Components | None:
        """The signal as components under the profile, if there is one."""
        if self.profile is None:
            return None
        return replace(Components.of(signal, fitted_model(self.profile, signal), strength), is_profiled=True)


class DenoiseParams(ProfiledParams):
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

    def noise_removed(self) -> float | None:
        return min(self.strength, 1)

    @progress.share(0.08)
    def components(self, signal: Signal) -> Components:
        """The signal as components, with the noise that these parameters describe."""
        return self.profiled(signal, self.strength) or split_components(
            signal, self.sigma, self.noise, self.strength, self.trained
        )


def fitted_model(profile: NoiseProfile, signal: Signal) -> NoiseModel:
    """Raises if the profile is plainly not of this signal's noise."""
    index, count = signal.hints.get("channel", (None, signal.channels))
    if count != len(profile.channels):
        raise UnfitProfileError(
            f"The noise profile is for {len(profile.channels)} channels, but the data has {count}. The "
            "planes of a mosaic count as channels, and alpha does not."
        )
    model = with_own_blanks(
        model_of(profile if index is None else of_channel(profile, index), signal), signal
    )
    if profile.places is not None and model.stabiliser.variation is None:
        return with_regions(signal, model)  # Nothing tells where in the frame this region lies.
    if (signal.context is None or signal.context.is_survey) and (factor := misfit(signal, model)):
        size = "at least" if factor > 1 else "at most"
        raise UnfitProfileError(
            f"The noise profile does not fit: the data's noise is {size} {np.sqrt(factor):.2g} times the "
            "profile's. Calibrate with the same instrument, settings and units, or leave the profile out."
        )
    return model
