"""A signal as independent components, each with its noise: where every denoiser starts and ends."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pellucid.core.certainty import certainty_from_uncertainty
from pellucid.core.colour import Basis, decorrelate
from pellucid.core.noise import Noise
from pellucid.core.noise_estimation import measure_white_noise, survey
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.core.tiling import map_runs

NoiseKind = Literal["auto", "white", "correlated", "poisson", "speckle"]

# In working units. Noise above this drowns any signal, and its square would overflow.
_LARGEST_SIGMA = 1e9


@dataclass(frozen=True, eq=False)
class Components:
    signal: Signal
    basis: Basis
    #: Shaped (components, *positions), strongest first. Not to be modified.
    values: Floats
    #: The noise of a fully trusted sample of each component.
    noise: tuple[Noise, ...]
    measured: bool

    def channel_sigmas(self) -> list[float]:
        """Each channel's noise, in working units."""
        variances = self.basis.inverse**2 @ [noise.variance for noise in self.noise]
        return [float(variance) ** 0.5 for variance in variances]

    def report(self) -> dict[str, Any]:
        """The noise, in the caller's units."""
        sigmas = [sigma * self.signal.units.scale for sigma in self.channel_sigmas()]
        pooled = float(np.sqrt(np.mean(np.square(self.channel_sigmas())))) * self.signal.units.scale
        return {
            "noise": {"model": "white", "measured": self.measured, "sigma": pooled, "channel_sigmas": sigmas}
        }

    def estimate(self, values: Floats, variance: Floats) -> Estimate:
        """The estimate that these component values and error variances make. Both are overwritten."""
        uncertainty = self.basis.channel_variances(variance)
        flat = uncertainty.reshape(-1)
        rounding = np.float32(self.signal.units.step**2 / 12)
        map_runs(lambda run: np.sqrt(np.add(flat[run], rounding, out=flat[run]), out=flat[run]), len(flat))
        certainty = certainty_from_uncertainty(uncertainty)
        return Estimate(self.basis.channels(values), certainty, uncertainty, report=self.report())


def split_components(
    signal: Signal, sigma: float | None, kind: NoiseKind = "auto", strength: float = 1.0
) -> Components:
    """Decorrelate the channels, with `strength` times the noise that is given or measured."""
    components = _split(signal, sigma)
    return replace(components, noise=tuple(noise.scaled(strength) for noise in components.noise))


def _split(signal: Signal, sigma: float | None) -> Components:
    """Decorrelate the channels, with white noise of `sigma` in the caller's units, or else as measured."""
    if sigma is not None:
        basis = decorrelate(signal)
        values = basis.components(signal.values)
        noise = Noise.white(min(sigma / signal.units.scale, _LARGEST_SIGMA), signal.ndim)
        return Components(signal, basis, values, (noise,) * len(values), measured=False)
    patches = survey(signal.shape, signal.certainty)
    sigmas = None
    if signal.channels > 1:
        sigmas = np.array([measure_white_noise(channel, patches).sigma for channel in signal.values])
    basis = decorrelate(signal, sigmas)
    values = basis.components(signal.values)
    return Components(
        signal, basis, values, tuple(measure_white_noise(part, patches) for part in values), True
    )
