"""A signal as independent components, each with its noise: where every denoiser starts and ends."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.certainty import estimate_with_error
from pellucid.core.colour import Basis, decorrelate
from pellucid.core.gaps.filling import scenes_with_gaps
from pellucid.core.network import fitted
from pellucid.core.noise import Noise
from pellucid.core.noise_model import rician
from pellucid.core.noise_model.blank import blank_positions
from pellucid.core.noise_model.measure import measure_noise
from pellucid.core.noise_model.model import Measured, NoiseKind, NoiseModel
from pellucid.core.noise_model.planned import planned_noise
from pellucid.core.noise_model.readings import survey
from pellucid.core.noise_model.regions import has_overlooked_noise, with_regions
from pellucid.core.noise_model.stabiliser import known_places
from pellucid.core.noise_model.stabilising import clippings_at
from pellucid.core.noise_model.untrained import white_model
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal

__all__ = ["Components", "NoiseKind", "split_components"]

# In working units. Noise above this drowns any signal, and its square would overflow.
_LARGEST_SIGMA = 1e9
# Measured noise below this is the rounding of float32, and below this share of a step that of integers.
_LEAST_SIGMA, _LEAST_STEPS = 2e-6, 0.45
_SURVEYED_SAMPLES = 1 << 14
# With fewer values, the steps between them are the data's own, as of counts.
_FEWEST_LEVELS = 32
# The measured curve may read this much too low.
_NEAR_CURVE = 1.1


@dataclass(frozen=True, eq=False)
class Components:
    signal: Signal
    model: NoiseModel
    #: Gives `values`. They are made at first use, since the network has no need of them.
    split: Callable[[], Floats]
    #: The noise to remove from a fully trusted sample of each component, `strength` included.
    noise: tuple[Noise, ...]
    strength: float = 1.0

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
        return {"noise": self.model.report(self.signal)}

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
        # A filter's own error model knows nothing of lost detail, or of doubt about what is noise.
        for index, doubt in enumerate(self.model.doubt):
            variance[index] += np.float32(doubt)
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
    model, values = planned_noise(
        signal, name, lambda: _measured(signal, sigma, kind, trained), kind == "auto"
    )

    @cache
    @progress.uncounted()
    def split() -> Floats:
        return model.components(signal) if values is None else values

    return Components(signal, model, split, tuple(noise.scaled(strength) for noise in model.noise), strength)


def _measured(signal: Signal, sigma: float | None, kind: NoiseKind, trained: bool) -> Measured:
    size = None if sigma is None else min(sigma / signal.units.scale, _LARGEST_SIGMA)
    if size is None:
        model, values = (
            white_model(signal, survey(signal.shape, signal.certainty))
            if kind == "white"
            else measure_noise(signal, kind, trained)
        )
        model = _without_rounding(model, signal)
        if kind == "auto" and has_overlooked_noise(signal, model):
            model, values = with_regions(signal, model), None
    elif kind in ("auto", "white"):
        model, values = _given(signal, size, clipped=kind == "auto"), None
    else:
        model, values = measure_noise(signal, kind, trained)
        model = _resized(model, size)
    if kind == "rician" and model.variance > 0:
        model = replace(model, rician=(size,) * signal.channels if size else _rician_sigmas(model, signal))
    return model, values


def _rician_sigmas(model: NoiseModel, signal: Signal) -> tuple[float, ...]:
    """From the measured curve, which texture raises, or from the background, which faint tissue raises."""
    sigmas = []
    for channel, sigma, curve in zip(
        signal.values, model.basis.channel_sigmas(model.noise), model.stabiliser.curves, strict=True
    ):
        levels = np.linspace(*curve.measured, 9) if curve else np.array([channel.mean()], np.float64)
        variances = sigma**2 * (curve.at(levels) if curve else np.ones(1))
        sigmas.append(rician.sigma_for(levels - signal.units.zero, variances))
    background = rician.background_sigma(signal)
    return (background,) if background and background < _NEAR_CURVE * sigmas[0] else tuple(sigmas)


def _between(cuts: list[int], length: int, certainty: Floats | None) -> list[slice]:
    """The runs between cuts. One of which nothing is known joins its neighbour."""
    ends = [0]
    for cut in cuts:
        if certainty is None or (certainty[ends[-1] : cut].any() and certainty[cut:].any()):
            ends.append(cut)
    return [slice(start, stop) for start, stop in itertools.pairwise([*ends, length])]


def _given(signal: Signal, sigma: float, *, clipped: bool) -> NoiseModel:
    basis = decorrelate(signal)
    model = NoiseModel.white("given", signal, basis, (Noise.white(sigma, signal.ndim),) * len(basis.forward))
    if clipped:
        clippings = clippings_at(signal, [sigma] * signal.channels)
        model = replace(model, stabiliser=replace(model.stabiliser, clippings=clippings))
    return model


def _without_rounding(model: NoiseModel, signal: Signal) -> NoiseModel:
    """No noise at all, if there is no more than storing the samples makes. Rounding would bring it back."""
    step = 0 if model.stabiliser.changes_values else signal.units.step or _step_of_floats(signal)
    least = max(_LEAST_SIGMA, _LEAST_STEPS * step)
    if max(model.basis.channel_sigmas(model.noise)) > least:
        return model
    return model.with_noise([Noise.white(0, signal.ndim)] * len(model.noise))


def _step_of_floats(signal: Signal) -> float:
    """Floats that were made from integers still lie on their grid. 0 if these do not."""
    levels = np.unique(signal.values[0].reshape(-1)[known_places(signal, _SURVEYED_SAMPLES)])
    if not _FEWEST_LEVELS <= len(levels) <= min(_SURVEYED_SAMPLES, signal.values[0].size) // 8:
        return 0.0
    step = max(float(np.diff(levels).min()), _LEAST_SIGMA)
    steps = np.diff(levels.astype(np.float64)) / step
    return step if np.abs(steps - np.rint(steps)).mean() < 0.02 else 0.0


def _resized(model: NoiseModel, sigma: float) -> NoiseModel:
    """The measured model with this RMS over the channels, or white noise where none was found."""
    if (found := model.variance**0.5) > _LEAST_SIGMA:
        noise = tuple(part.scaled(sigma / found) for part in model.noise)
    else:
        gains = np.linalg.norm(model.basis.forward, axis=1)
        noise = tuple(Noise.white(sigma * gain, model.noise[0].autocovariance.ndim) for gain in gains)
    return replace(model, source="given", noise=noise, doubt=(), least_errors=())
