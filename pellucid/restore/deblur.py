"""Undoing a known blur."""

import math
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from pellucid.core.certainty import estimate_with_error
from pellucid.core.denoising.components import Components, split_components
from pellucid.core.filters import psfs
from pellucid.core.filters.sampling import spread_out
from pellucid.core.gaps.filling import typical_certainty
from pellucid.core.gaps.leaning import kept_share, leaning_on, noise_at
from pellucid.core.noise import Noise
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.repairs.deconvolution import photons
from pellucid.core.repairs.deconvolution.inverse import Canvas
from pellucid.core.repairs.deconvolution.sharpening import remaining_error, sharpen
from pellucid.core.repairs.jpeg.coding import colour_basis
from pellucid.core.repairs.jpeg.detection import find_coding
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method, RestoreParams, Sigma
from pellucid.restore import steerable
from pellucid.restore.effort import Effort, filter_with_effort

_MOST_PSF_SAMPLES = 1 << 19
# A measured point-spread function may dip below 0, but its sum must be this share of its magnitudes'.
_LEAST_PSF_SUM = 0.1
# In working units. No blur is known so exactly that less noise than this could be relied on.
_LEAST_SIGMA = 5e-4
# A JPEG's errors count as white noise of this variance, in squared levels, for each level of its coarseness.
_JPEG_VARIANCE = 0.7
# That of float32.
_ROUNDING, _BYTE = 1e-6, 256
# The relative error of the response that is allowed for. A lopsided PSF is a measured one, or camera shake,
# which differs across the frame. It gets so much more for each unit of its asymmetry.
_DOUBT, _DOUBT_OF_LOPSIDED = 0.02, 0.3
# How far each kind reaches, over its size.
_REACHES = {"gaussian": 3, "disc": 1, "motion": 0.5}
_SURVEYED, _USUAL_SHARE = 1 << 16, 0.98
# Measured, in passes of `patch`.
_INVERSE_WORK = 0.7
#: Enough to estimate camera shake on.
SURVEY_SIDE = 320


class DeblurParams(RestoreParams):
    kind: Literal["gaussian", "disc", "motion"] = Field(
        "gaussian",
        description="The blur: `gaussian` for general softness (in a volume, also across slices), `disc` "
        "for a lens out of focus, `motion` for a straight movement during the exposure.",
    )
    size: float = Field(
        1.0,
        ge=0,
        le=200,
        description="The Gaussian's standard deviation, the disc's radius or the motion's length, in samples "
        "of the finest axis.",
    )
    direction: float = Field(
        0.0,
        ge=-2 * math.pi,
        le=2 * math.pi,
        description="The motion's direction in radians, from +X towards +Y.",
    )
    psf: list[list[float]] | list[list[list[float]]] | None = Field(
        None,
        description="A point-spread function to use instead of `kind` and `size`: the picture of one point, "
        "as rows or as slices of rows, with its centre at index side // 2. It is scaled to sum to 1.",
    )
    sigma: Sigma = None
    strength: float = Field(
        1.0,
        ge=0.1,
        le=10,
        description="The noise is treated as this many times as large: more gives a calmer, softer result, "
        "and forgives an inexact blur.",
    )
    amount: float = Field(
        1.0, ge=0, le=1, description="The share of the correction that is made. The rest counts as error."
    )
    effort: Effort = None

    @field_validator("psf", mode="before")
    @classmethod
    def _check_psf(cls, given: Any) -> Any:
        if given is None:
            return None
        try:
            array = np.asarray(given, np.float64)
        except (TypeError, ValueError, OverflowError):
            raise ValueError("it must be rows of numbers, all of one length") from None
        if array.ndim not in (2, 3) or not 0 < array.size <= _MOST_PSF_SAMPLES:
            raise ValueError(
                f"it must have 2 or 3 axes and 1 to {_MOST_PSF_SAMPLES} samples, not shape {array.shape}"
            )
        if not np.isfinite(array).all():
            raise ValueError("it must hold finite numbers only")
        relative = array / (np.abs(array).max() or 1)
        if relative.sum() <= _LEAST_PSF_SUM * np.abs(relative).sum():
            raise ValueError("it must be mostly positive, as the picture of a bright point on black is")
        return array.tolist()

    @model_validator(mode="after")
    def _check_one_blur(self) -> Self:
        if self.psf is not None and (self.kind, self.size) != ("gaussian", 1):
            raise ValueError("psf describes the whole blur, so leave out kind and size")
        if self.direction and self.kind != "motion":
            raise ValueError("direction applies to the kind motion only")
        return self

    def dimensions(self) -> tuple[int, ...] | None:
        return (3,) if self.psf is not None and np.ndim(self.psf) == 3 and len(self.psf) > 1 else None

    def halo(self) -> Halo:
        """An inverse filter reaches several times as far as its blur."""
        if self.psf is not None:
            depth, *sides = (1, *np.shape(self.psf))[-3:]
            reaches = max(sides) / 2, depth // 2
        else:
            reaches = self.size * _REACHES[self.kind], 3 * self.size * (self.kind == "gaussian")
        return Halo(32 * math.ceil(1 + reaches[0] / 8), 4 * math.ceil(1 + reaches[1]))

    def at_half_size(self) -> Self:
        if self.psf is None:
            return self.model_copy(update={"size": self.size / 2})
        return self.model_copy(update={"psf": psfs.halved(np.array(self.psf)).tolist()})

    def sampled_psf(self, signal: Signal) -> psfs.Psf:
        if self.psf is not None:
            given = np.array(self.psf)
            return psfs.fitted(given.reshape(given.shape[-signal.ndim :]), signal.shape)
        if self.kind == "disc":
            return psfs.fitted(psfs.disc(self.size, signal.spacing[-2:]), signal.shape)
        if self.kind == "motion":
            return psfs.fitted(psfs.motion(self.size, self.direction, signal.spacing[-2:]), signal.shape)
        axes = zip(signal.axes, signal.spacing, strict=True)
        return psfs.gaussian([0 if axis == "T" else self.size / step for axis, step in axes], signal.shape)


def deblur(signal: Signal, params: DeblurParams) -> Estimate:
    """Invert the blur as far as the noise allows, then remove the noise that this has amplified."""
    with progress.share(0.05):
        # Blurred texture looks like correlated noise, so `sharpen` measures that with the blur in mind.
        measured = split_components(signal, params.sigma, "white")
        components, doubt = _evenly_trusted(_with_least_noise(measured))
    psf = params.sampled_psf(signal)
    canvas = Canvas(signal.shape, psf)
    mistrust = _DOUBT + _DOUBT_OF_LOPSIDED * float(np.linalg.norm(psf - np.flip(psf)) / np.linalg.norm(psf))
    sharp, noise = np.empty_like(components.values), list(components.noise)
    lost = [0.0] * len(sharp)

    def invert(index: int) -> None:
        blurred = components.values[index]
        sharp[index], noise[index], lost[index] = sharpen(
            canvas, blurred, signal.certainty, noise[index].variance, params.strength, mistrust
        )

    with progress.share(0.35):
        progress.steps(range(len(sharp)), invert)
    with progress.share(0.7):
        values, variance = filter_with_effort(
            replace(components, noise=tuple(noise)).with_values(sharp), params.effort, _INVERSE_WORK
        )
    progress.steps(
        range(len(sharp)),
        lambda at: remaining_error(values[at], components.values[at], variance[at], lost[at]),
    )
    variance += doubt
    values, variance = components.basis.channels(values), components.basis.channel_variances(variance)
    routes = [_keep_positive(canvas, signal, index, values[index]) for index in range(signal.channels)]
    if params.amount < 1:
        left = np.float32(1 - params.amount) * (values - signal.values) * (signal.weights() > 0)
        values, variance = values - left, variance + np.square(left)
    report = {**measured.report(), "inverses": routes}
    return replace(estimate_with_error(values, variance, signal.units.step), report=report)


def _keep_positive(canvas: Canvas, signal: Signal, index: int, sharp: Floats) -> str:
    """Where the input is light, so is the result. Corrects one channel in place, and names its inverse."""
    zero, known = np.float32(signal.units.zero), signal.weights() > 0
    least = signal.values[index].min(where=known, initial=np.inf)
    if least < zero - _ROUNDING * abs(zero):
        return "linear"
    low, high = signal.units.limits
    # A colour photograph's levels are no counts.
    may_be_counts = signal.channels != 3 or (high - low) * signal.units.scale > _BYTE
    # A camera adds an offset, so light is counted from the darkest sample.
    light = (signal.values[index] - least) * known
    is_dark = may_be_counts and photons.is_dark(light[known]) and photons.rings(sharp - least)
    if is_dark:
        sharp[...] = photons.deconvolve(canvas, light, known.astype(np.float32)) + least
    np.maximum(sharp, zero + np.float32(_ROUNDING) * abs(zero), out=sharp)
    return "photons" if is_dark else "linear"


def _with_least_noise(components: Components) -> Components:
    """An inverse amplifies the errors of storage and of earlier steps like noise, though they hardly show."""
    signal = components.signal
    model, least = components.model, max(_LEAST_SIGMA, signal.units.step / 12**0.5)
    if components.measured and (error := signal.error) is not None:
        least = max(least, signal.settled("earlier error", lambda: _usual_size(error)))
    sigmas = np.maximum([part.sigma for part in components.noise], least)
    if components.measured and signal.ndim == 2 and (coding := find_coding(signal)):
        # The codec's errors are independent in its own colours, and in no others.
        basis = colour_basis(signal.channels, coding.ycbcr)
        own = np.square(basis.forward @ model.basis.inverse) @ np.square(sigmas)
        coarseness = np.array([each.coarseness / coding.depth if each else 0 for each in coding.planes])
        sigmas = np.sqrt(own + _JPEG_VARIANCE * coarseness * (coding.depth * coding.level) ** 2)
        components = Components.of(
            signal, NoiseModel.white(model.source, signal, basis, _white(sigmas, 2)), 1
        )
    return replace(components, noise=_white(sigmas, signal.ndim))


def _usual_size(variance: Floats) -> float:
    """The RMS, with the few large errors of filled gaps held down."""
    some = variance.flat[spread_out(variance.size, _SURVEYED)]
    return float(np.minimum(some, np.quantile(some, _USUAL_SHARE)).mean(dtype=np.float64) ** 0.5)


def _white(sigmas: Floats, ndim: int) -> tuple[Noise, ...]:
    return tuple(Noise.white(sigma, ndim) for sigma in sigmas.tolist())


def _evenly_trusted(components: Components) -> tuple[Components, Floats]:
    """Components whose doubtful samples lean on their neighbours, and the error that this adds."""
    if (certainty := components.signal.certainty) is None:
        return components, np.zeros((), np.float32)
    guess, variance = steerable.filter_components(components)
    typical = typical_certainty(certainty)
    kept = kept_share(certainty, typical)
    even = replace(
        components,
        signal=replace(components.signal, certainty=None),
        noise=tuple(noise_at(part, typical) for part in components.noise),
    ).with_values(leaning_on(guess, components.values, kept))
    return even, variance * (1 - np.sqrt(kept))


METHOD = Method(
    name="deblur",
    summary="Undoes a Gaussian, disc, motion or supplied blur, and removes the noise that this amplifies.",
    dimensions=(2, 3),
    params=DeblurParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=deblur,
    takes_clip_planes=False,
    bytes_per_sample=96,
    halo=Halo(),
    survey_side=SURVEY_SIDE,
)
