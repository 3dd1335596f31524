"""The regularised inverse of a blur, on a canvas with room for what lay beyond the borders.

A blurred picture holds light from outside its frame. So nothing is assumed there, neither a mirror image nor
a repetition: the margins are unknowns, and get the values that the blur and the picture make likeliest.
"""

from functools import reduce
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.filters.psfs import Psf, wrapped
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import thread_count
from pellucid.core.signal import Floats

# Twice as many iterations, or twice the reach or margin, gain 0.03 dB at most for blurs up to 13 samples.
_ITERATIONS = 30
#: The lags that are kept of the amplified noise's autocovariance.
_REACH = 20
#: What the canvas has on each side beyond the blur's reach, so that opposite borders are free of each other.
_MARGIN = 10
# A strip along the borders is about this many times as wide as their margins.
_STRIP = 8
# Strips serve if they have at most this share of the samples.
_MOST_IN_STRIPS = 0.4
# Keeps the prior's power finite at frequency 0.
_LEAST_CURVATURE = 1e-6


class Canvas:
    """A periodic grid that holds the data and its margins. Spectra on it are halved along the last axis."""

    def __init__(self, shape: tuple[int, ...], psf: Psf) -> None:
        #: Slices that the blur does not mix are transformed apart.
        self.axes = tuple(axis for axis in range(len(shape)) if axis >= len(shape) - 2 or len(psf) > 1)
        margins = [psf.shape[axis] // 2 + _MARGIN if axis in self.axes else 0 for axis in range(len(shape))]
        self.shape = tuple(
            scipy.fft.next_fast_len(length + 2 * margin, real=True) if margin else length
            for length, margin in zip(shape, margins, strict=True)
        )
        #: Where the data lies.
        self.inner = tuple(
            slice(margin, margin + length) for length, margin in zip(shape, margins, strict=True)
        )
        self.psf = psf
        self.blur = self._spectrum_of(psf)
        self.blur_power: Floats = np.square(np.abs(self.blur))
        lines = [
            4 * np.sin(np.pi * np.arange(side) / length) ** 2
            for side, length in zip(self.blur.shape, self.shape, strict=True)
        ]
        #: The power response of the gradient.
        self.curvature: Floats = (reduce(np.add.outer, lines) + _LEAST_CURVATURE).astype(np.float32)

    def forward(self, values: Floats) -> NDArray[np.complex64]:
        return np.asarray(scipy.fft.rfftn(values, axes=self.axes, workers=thread_count()))

    def backward(self, spectrum: NDArray[Any]) -> Floats:
        lengths = [self.shape[axis] for axis in self.axes]
        return np.asarray(scipy.fft.irfftn(spectrum, lengths, self.axes, workers=thread_count()), np.float32)

    def filtered(self, values: Floats, gain: NDArray[Any]) -> Floats:
        spectrum = self.forward(values)
        spectrum *= gain
        return self.backward(spectrum)

    def inverse(self, penalty: Floats) -> NDArray[np.complex64]:
        """The gain that undoes the blur, except where the blur's power is below the penalty."""
        return np.asarray(self.blur.conj() / (self.blur_power + penalty))

    def extended(self, values: Floats) -> Floats:
        """The data with margins that fade from each border to the opposite one, as a first guess."""
        canvas = np.zeros(self.shape, np.float32)
        canvas[self.inner] = values
        for axis in self.axes:
            lines, part = np.moveaxis(canvas, axis, -1), self.inner[axis]
            gap = np.arange(part.stop, part.start + self.shape[axis])
            fade = np.sin(np.pi / 2 * (np.arange(len(gap)) + 1) / (len(gap) + 1)) ** 2
            last, first = lines[..., part.stop - 1, None], lines[..., part.start, None]
            lines[..., gap % self.shape[axis]] = last + fade * (first - last)
        return canvas

    def noise_of(self, power: Floats) -> Noise:
        """The noise with this power spectrum, a little smoothed so that its autocovariance is short."""
        table = self.backward(power).astype(np.float64)
        for axis in self.axes:
            reach = min(_REACH, (self.shape[axis] - 1) // 2)
            lags = np.arange(-reach, reach + 1)
            near = np.abs(lags) / (reach + 1)
            # Bohman's window, whose spectrum is nowhere negative.
            window = (1 - near) * np.cos(np.pi * near) + np.sin(np.pi * near) / np.pi
            table = np.moveaxis(np.moveaxis(table.take(lags, axis), axis, -1) * window, -1, axis)
        return Noise(table)

    def _spectrum_of(self, centred: NDArray[np.float64]) -> NDArray[np.complex64]:
        shape = [length if axis in self.axes else 1 for axis, length in enumerate(self.shape)]
        return self.forward(wrapped(centred, shape, np.float32))


def completed(canvas: Canvas, blurred: Floats, known: Floats | None, ratio: Floats) -> Floats:
    """The data on the canvas, with the likeliest values in its margins and gaps.

    `ratio` is the noise's power over the gradient's. Only what lies near a margin bears on it, so a large
    picture's are found from strips along its borders.
    """
    observed, unknown = canvas.extended(blurred), np.ones(canvas.shape, bool)
    unknown[canvas.inner] = False if known is None else known == 0
    width = _STRIP * 2 * max(part.start for part in canvas.inner)
    if (
        unknown[canvas.inner].any()
        or blurred.ndim > 2
        or width * sum(blurred.shape) > _MOST_IN_STRIPS * blurred.size
    ):
        complete(canvas, observed, unknown, ratio * canvas.curvature)
        return observed
    for axis in canvas.axes:
        # A strip is a canvas too, with the margins of the whole in its middle.
        strip = Canvas((*blurred.shape[:axis], width, *blurred.shape[axis + 1 :]), canvas.psf)
        middle = (canvas.inner[axis].stop + canvas.shape[axis] + canvas.inner[axis].start) // 2
        lines = np.arange(strip.shape[axis]) - strip.inner[axis].start - width // 2 + middle
        at = (slice(None),) * axis + (lines % canvas.shape[axis],)
        own, is_free = np.ascontiguousarray(observed[at]), np.ones(strip.shape, bool)
        is_free[strip.inner] = unknown[at][strip.inner]
        nearest = np.arange(strip.blur.shape[axis]) * canvas.shape[axis] // strip.shape[axis]
        with progress.share(1 / (2 - axis)):
            complete(strip, own, is_free, ratio.take(nearest, axis) * strip.curvature)
        observed[at] = np.where(unknown[at], own, observed[at])
    return observed


def complete(canvas: Canvas, blurred: Floats, unknown: NDArray[np.bool_], penalty: Floats) -> None:
    """Give the unknown samples their likeliest values, in place, by conjugate gradients.

    `penalty` is the noise's power over the sharp signal's.
    """
    precision = penalty / (canvas.blur_power + penalty)
    places = np.flatnonzero(unknown)
    flat, probe = blurred.reshape(-1), np.zeros_like(blurred)
    residual = -canvas.filtered(blurred, precision).reshape(-1)[places]
    direction, size = residual.copy(), _dot(residual, residual)
    for step in range(_ITERATIONS):
        probe.reshape(-1)[places] = direction
        response = canvas.filtered(probe, precision).reshape(-1)[places]
        if not (stiffness := _dot(direction, response)) > 1e-30:
            break
        flat[places] += size / stiffness * direction
        residual -= size / stiffness * response
        size, last = _dot(residual, residual), size
        direction = residual + size / last * direction
        progress.advance((step + 1) / _ITERATIONS)


def _dot(left: Floats, right: Floats) -> float:
    return float(np.einsum("i,i->", left, right, dtype=np.float64))
