"""A signal as independent components, each with its noise: where every denoiser starts and ends."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.certainty import estimate_with_error
from pellucid.core.colour import Basis
from pellucid.core.gaps.filling import scenes_with_gaps
from pellucid.core.network import fitted
from pellucid.core.noise import Noise
from pellucid.core.noise_model import rician
from pellucid.core.noise_model.blank import blank_positions
from pellucid.core.noise_model.estimate import estimate_noise
from pellucid.core.noise_model.model import NoiseKind, NoiseModel
from pellucid.core.noise_model.planned import planned_noise
from pellucid.core.noise_model.profiling import model_of, profile_of
from pellucid.core.noise_model.stabiliser import known_places
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal

__all__ = ["Components", "NoiseKind", "split_components"]

_SURVEYED_SAMPLES = 1 << 14


@dataclass(frozen=True, eq=False)
class Components:
    signal: Signal
    model: NoiseModel
    #: Gives `values`. They are made at first use, since the network has no need of them.
    split: Callable[[], Floats]
    #: The noise to remove from a fully trusted sample of each component, `strength` included.
    noise: tuple[Noise, ...]
    strength: float = 1.0
    #: Whether the caller gave the model, as a profile.
    is_profiled: bool = False

    @classmethod
    def of(cls, signal: Signal, model: NoiseModel, strength: float) -> "Components":
        split = cache(progress.uncounted()(lambda: model.components(signal)))
        return cls(signal, model, split, tuple(noise.scaled(strength) for noise in model.noise), strength)

    @property
    def values(self) -> Floats:
        """Shaped (components, *positions), strongest first. Not to be modified.

        They are stabilised: their noise is stationary, and only `estimate` leads back to the signal's values.
        """
        return self.split()

    def with_values(self, values: Floats) -> "Components":
        return replace(self, split=lambda: values)

    @property
    def basis(self) -> Basis:
        return self.model.basis

    @property
    def measured(self) -> bool:
        return self.model.source != "given"

    @property
    def is_noise_free(self) -> bool:
        return not any(noise.variance for noise in self.noise)

    @property
    def is_vouched_for(self) -> bool:
        """Whether the noise is beyond doubt from elsewhere, so that a piece of a plane has no vote."""
        context = self.signal.context
        return context is not None and context.spans != "YX" and self.model.belief == 1

    def channel_sigmas(self) -> list[float]:
        """The noise to remove from each channel, in working units."""
        return self.basis.channel_sigmas(self.noise)

    def report(self) -> dict[str, Any]:
        """The noise as given or measured, whatever the strength, in the caller's units."""
        origin = {"measured": False, "source": "profile"} if self.is_profiled else {}
        return {"noise": self.model.report(self.signal) | origin}

    def runs(self) -> list[slice]:
        """The first axis, cut where the noise's level jumps: evening it out has put a step in the signal."""
        variation = self.model.stabiliser.variation
        return _between(
            [] if variation is None else variation.jumps(), self.signal.shape[0], self.signal.certainty
        )

    def scenes(self, values: Floats, certainty: Floats | None, noise: Noise) -> list[slice]:
        """The runs of a component, cut again where a sequence changes its scene."""
        if not self.signal.axes.startswith("T"):
            return self.runs()
        with progress.uncounted():
            return [
                slice(run.start + scene.start, run.start + scene.stop)
                for run in self.runs()
                for scene in scenes_with_gaps(
                    values[run], None if certainty is None else certainty[run], noise
                )
            ]

    @progress.uncounted()
    def restored(self, values: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The channels and their error variances, from those of the components. Both are overwritten."""
        values, variance = self.basis.channels(values), self.basis.channel_variances(variance)
        sigmas = [sigma * min(self.strength, 1) for sigma in self.basis.channel_sigmas(self.model.noise)]
        self.model.stabiliser.backward(self.signal, values, variance, sigmas)
        self.remove_floor(values, variance)
        return values, variance

    def remove_floor(self, values: Floats, variance: Floats) -> None:
        """From denoised channels and their error variances, in place, where the noise is Rician."""
        for channel, error, sigma in zip(values, variance, self.model.rician, strict=False):
            rician.without_floor(channel, error, self.signal.units.zero, sigma * min(self.strength, 1))

    def estimate(self, values: Floats, variance: Floats) -> Estimate:
        """The estimate that these component values and error variances make. Both are overwritten."""
        values, variance = self.restored(values, variance)
        untouched = self.noise_free_samples()
        # A filter's own error model knows nothing of lost detail.
        for channel, least in zip(variance, self.model.least_errors, strict=False):
            samples = channel.reshape(-1)[known_places(self.signal, _SURVEYED_SAMPLES)]
            if self.is_noise_free:
                channel += np.float32(least)
            elif 0 < (claimed := float(np.median(samples))) < least:
                channel *= np.float32(least / claimed)
        if untouched is not None and not self.is_noise_free:
            np.copyto(variance, 0, where=untouched)
        return self.finished(values, variance, untouched)

    def finished(self, values: Floats, variance: Floats, untouched: NDArray[np.bool_] | None) -> Estimate:
        """The estimate that these channels and error variances make. Both are overwritten."""
        signal = self.signal
        if untouched is not None:
            np.copyto(values, signal.values, where=untouched)
        for index, doubt in enumerate(self.model.doubt):
            variance[index] += np.float32(doubt) * (
                1 if untouched is None or self.is_noise_free else ~untouched
            )
        estimate = estimate_with_error(values, variance, signal.units.step)
        # Missed noise is rare and large, which no Gaussian error expresses.
        if self.measured and (disbelief := 1 - self.model.belief * (self.model.variance > 0)):
            np.minimum(
                estimate.certainty, np.float32(1 - disbelief * fitted.MISSED_NOISE), out=estimate.certainty
            )
        return replace(estimate, report=self.report(), untouched=untouched)

    def noise_free_samples(self) -> NDArray[np.bool_] | None:
        signal = self.signal
        if self.is_noise_free:
            return np.ones((), bool) if signal.certainty is None else signal.certainty > 0
        if not self.model.has_blanks:
            return None
        blank = blank_positions(signal.values)
        return blank if signal.certainty is None else blank & (signal.certainty > 0)


def split_components(
    signal: Signal, sigma: float | None, kind: NoiseKind = "auto", strength: float = 1.0, trained: bool = True
) -> Components:
    """Stabilise and decorrelate the channels, under the noise model of this kind.

    `sigma`, in the caller's units, is the noise's RMS; with the kind `auto` it means white noise. The kind
    `white` is the cheapest, needs no weights, and is the only one whose components are always linear.
    """
    name = f"{kind} noise of sigma {sigma} in {signal.channels} channels"

    def measure() -> NoiseModel:
        """Through its profile, so that giving that back changes nothing."""
        model = estimate_noise(signal, sigma, kind, trained)
        return model if kind == "white" else model_of(profile_of(model, signal), signal)

    return Components.of(signal, planned_noise(signal, name, measure, measure, kind == "auto"), strength)


def _between(cuts: list[int], length: int, certainty: Floats | None) -> list[slice]:
    """The runs between cuts. One of which nothing is known joins its neighbour."""
    ends = [0]
    for cut in cuts:
        if certainty is None or (certainty[ends[-1] : cut].any() and certainty[cut:].any()):
            ends.append(cut)
    return [slice(start, stop) for start, stop in itertools.pairwise([*ends, length])]
