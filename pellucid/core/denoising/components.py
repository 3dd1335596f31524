"""A signal as independent components, each with its noise: where every denoiser starts and ends."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.certainty import certainty_from_uncertainty
from pellucid.core.colour import Basis, decorrelate
from pellucid.core.noise import Noise
from pellucid.core.noise_model.blank import blank_areas
from pellucid.core.noise_model.measure import clippings_at, measure_noise
from pellucid.core.noise_model.model import NoiseKind, NoiseModel, Source
from pellucid.core.noise_model.readings import measure_white_noise, survey
from pellucid.core.noise_model.scatter_sampling import Scatter
from pellucid.core.noise_model.stabiliser import Stabiliser
from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Estimate, Floats, Signal

__all__ = ["Components", "NoiseKind", "split_components"]

# In working units. Noise above this drowns any signal, and its square would overflow.
_LARGEST_SIGMA = 1e9
# Measured noise below this is the rounding of float32, and below this share of a step that of integers.
_LEAST_SIGMA, _LEAST_STEPS = 2e-6, 0.45
# The side of the smallest area that counts as blank: more than a JPEG block, which may be flat by itself.
_BLANK_SIDE = 10


@dataclass(frozen=True, eq=False)
class Components:
    signal: Signal
    model: NoiseModel
    #: Shaped (components, *positions), strongest first, and stabilised: their noise is stationary, and only
    #: `estimate` leads back to the signal's values. Not to be modified.
    values: Floats
    #: The noise to remove from a fully trusted sample of each component, `strength` included.
    noise: tuple[Noise, ...]
    strength: float = 1.0

    @property
    def basis(self) -> Basis:
        return self.model.basis

    @property
    def measured(self) -> bool:
        return self.model.source != "given"

    @property
    def is_noise_free(self) -> bool:
        return not any(noise.variance for noise in self.noise)

    def channel_sigmas(self) -> list[float]:
        """The noise to remove from each channel, in working units."""
        return self.basis.channel_sigmas(self.noise)

    def report(self) -> dict[str, Any]:
        """The noise as given or measured, whatever the strength, in the caller's units."""
        return {"noise": self.model.report(self.signal)}

    def estimate(self, values: Floats, variance: Floats) -> Estimate:
        """The estimate that these component values and error variances make. Both are overwritten."""
        signal = self.signal
        values, uncertainty = self.basis.channels(values), self.basis.channel_variances(variance)
        sigmas = [sigma * min(self.strength, 1) for sigma in self.basis.channel_sigmas(self.model.noise)]
        self.model.stabiliser.backward(signal, values, uncertainty, sigmas)
        if (untouched := self._noise_free_samples()) is not None:
            np.copyto(values, signal.values, where=untouched)
            if not self.is_noise_free:
                np.copyto(uncertainty, 0, where=untouched)
        flat = uncertainty.reshape(-1)
        rounding = np.float32(signal.units.step**2 / 12)
        map_runs(lambda run: np.sqrt(np.add(flat[run], rounding, out=flat[run]), out=flat[run]), len(flat))
        certainty = certainty_from_uncertainty(uncertainty)
        return Estimate(values, certainty, uncertainty, report=self.report(), untouched=untouched)

    def _noise_free_samples(self) -> NDArray[np.bool_] | None:
        signal = self.signal
        if self.is_noise_free:
            return np.ones((), bool) if signal.certainty is None else signal.certainty > 0
        if not self.model.has_blanks:
            return None
        blank = np.ones(signal.shape, bool) if signal.certainty is None else signal.certainty > 0
        for channel in signal.values:
            blank &= blank_areas(channel, _BLANK_SIDE)
        return blank


def split_components(
    signal: Signal, sigma: float | None, kind: NoiseKind = "auto", strength: float = 1.0
) -> Components:
    """Stabilise and decorrelate the channels, under the noise model of this kind.

    `sigma`, in the caller's units, is the noise's RMS; with the kind `auto` it means white noise. The kind
    `white` is the cheapest, and the only one whose components are always linear in the signal.
    """
    size = None if sigma is None else min(sigma / signal.units.scale, _LARGEST_SIGMA)
    is_plain = kind == "white" or (kind == "auto" and size is not None)
    model, values = (None if is_plain else measure_noise(signal, kind)) or _white(signal, size)
    if size is None:
        model = _without_rounding(model, signal)
    elif model.source != "given":
        model = _resized(model, size)
    elif kind == "auto":
        model = replace(model, stabiliser=replace(model.stabiliser, clippings=clippings_at(signal, size)))
    return Components(
        signal, model, values, tuple(noise.scaled(strength) for noise in model.removed), strength
    )


def _white(signal: Signal, sigma: float | None) -> tuple[NoiseModel, Floats]:
    source: Source = "given"
    if sigma is not None:
        basis = decorrelate(signal)
        values = basis.components(signal.values)
        noise = (Noise.white(sigma, signal.ndim),) * len(values)
    else:
        patches, sigmas = survey(signal.shape, signal.certainty), None
        if signal.channels > 1:
            sigmas = np.array([measure_white_noise(channel, patches).sigma for channel in signal.values])
        basis = decorrelate(signal, sigmas)
        values = basis.components(signal.values)
        noise = tuple(measure_white_noise(part, patches) for part in values)
        source = "scattered samples" if isinstance(patches, Scatter) else "patches"
    stabiliser = Stabiliser.plain(signal.channels)
    return NoiseModel(source, stabiliser, basis, ("white",) * len(noise), noise, noise), values


def _without_rounding(model: NoiseModel, signal: Signal) -> NoiseModel:
    """No noise at all, if there is no more than storing the samples makes. Rounding would bring it back."""
    least = max(_LEAST_SIGMA, _LEAST_STEPS * signal.units.step * (not model.stabiliser.changes_values))
    if max(model.basis.channel_sigmas(model.removed)) > least:
        return model
    noise = (Noise.white(0, signal.ndim),) * len(model.noise)
    return replace(model, kinds=("white",) * len(noise), noise=noise, removed=noise)


def _resized(model: NoiseModel, sigma: float) -> NoiseModel:
    """The measured model with this RMS over the channels, or white noise where none was found."""
    found = float(np.sqrt(np.mean(np.square(model.basis.channel_sigmas(model.noise)))))
    if found > _LEAST_SIGMA:
        noise = tuple(part.scaled(sigma / found) for part in model.noise)
    else:
        gains = np.linalg.norm(model.basis.forward, axis=1)
        noise = tuple(Noise.white(sigma * gain, model.noise[0].autocovariance.ndim) for gain in gains)
    return replace(model, source="given", noise=noise, removed=noise)
