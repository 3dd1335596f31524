"""Frequency, size and scale intervals, gathered from octave bands as they come, the finest first."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pellucid.core.features.evidence import blurred, share, significance
from pellucid.core.features.monogenic import Band
from pellucid.core.signal import Floats, Signal

#: In octaves. With it, the ratio of bands an octave apart is proportional to frequency (Westin 1994, 8.2.3).
RATIO_BANDWIDTH = 2 * math.sqrt(2)
# In squared octaves: the variance of such a band's squared gain.
_BAND_VARIANCE = 1 / (2 * math.log(2))
# Keeps a logarithm finite, far below any amplitude that counts.
_NOTHING = np.float32(1e-9)
# By the number of dimensions: a ball's diameter over the gated wavelength at its middle. Found by
# integrating the bands over the ball's Fourier transform.
_DIAMETERS = {2: 0.4404, 3: 0.5726, 4: 0.6845}
# A band marks an event if its amplitude is this many times the noise's, and this share of the strongest.
_EVENT_OVER_NOISE, _EVENT_SHARE = 2.0, 0.15


class FrequencySums:
    """The wide-range estimate of Westin 1994, section 8.3, over logarithms and with the noise taken out.

    Each pair of bands counts by the product of its amplitudes times its frequency. Without the last, the
    outline of a textured thing would outweigh its texture.
    """

    def __init__(self, signal: Signal, sigma: float, smoothing: float) -> None:
        self._spacing, self._sigma, self._smoothing = signal.spacing, sigma, smoothing
        self._finer: Floats | None = None
        self._moments = np.zeros((3, *signal.shape))
        self.significance = np.zeros(signal.shape, np.float32)

    def add(self, band: Band) -> None:
        energy = blurred(np.add(*band.energies()), self._smoothing, self._spacing)
        noise = min(self._sigma * band.noise_gain, 1e9)
        amplitude = np.sqrt(np.maximum(energy - np.float32(noise**2), 0))
        clear = significance(amplitude, 2 * noise)
        np.maximum(self.significance, clear, out=self.significance)
        if self._finer is not None:
            weight = np.multiply(self._finer, amplitude * clear * clear, dtype=np.float64) / band.wavelength
            octave = np.log2((self._finer + _NOTHING) / (amplitude + _NOTHING))
            octave += np.float32(math.log2(2 * math.pi / band.wavelength) + 0.5)
            for moment in self._moments:
                moment += weight
                weight *= octave
        self._finer = amplitude

    @property
    def weight(self) -> Floats:
        """How much structure each estimate rests on."""
        return np.asarray(self._moments[0], np.float32)

    def result(self) -> tuple[Floats, Floats]:
        """Radians per unit of spacing, and the local spectrum's standard deviation in octaves."""
        total, first, second = self._moments
        mean = first / np.maximum(total, 1e-30)
        spread = np.maximum(second / np.maximum(total, 1e-30) - mean * mean, 0)
        # Pairs see a spectrum of variance v through their own width, and so spread by v^2 / (v + that).
        variance = (spread + np.sqrt(spread * (spread + 4 * _BAND_VARIANCE))) / 2
        frequency = np.minimum(np.exp2(mean), math.pi * math.sqrt(len(self._spacing))) * (total > 1e-14)
        return frequency.astype(np.float32), np.sqrt(variance).astype(np.float32)


class SizeSums:
    """Scale where the phase says bright, and where it says dark (Haglund 1992, section 4.2.2).

    The gate is the even energy less the odd, so edges do not count and their sharpness does not matter.
    """

    def __init__(self, signal: Signal, sigma: float) -> None:
        self._sigma, self._ndim = sigma, signal.ndim
        #: For bright and for dark: the sum of the weights, and of those times the wavelength's logarithm.
        self.weights, self.octaves = np.zeros((2, 2, *signal.shape), np.float32)
        self._total = np.zeros(signal.shape, np.float32)

    def add(self, band: Band) -> None:
        even, odd = band.energies()
        noise = np.float32(min(self._sigma * band.noise_gain, 1e9) ** 2)
        gated, is_dark = np.square(np.maximum(even - odd - noise, 0)), band.even.mean(axis=0) < 0
        self._total += np.square(even + odd)
        for side, weight in enumerate((gated * ~is_dark, gated * is_dark)):
            self.weights[side] += weight
            self.octaves[side] += weight * np.float32(math.log2(band.wavelength))

    def result(self) -> tuple[Floats, Floats]:
        """The diameter of the bright or dark thing, whichever is the stronger, and its certainty."""
        weight = self.weights.max(axis=0)
        octave = share(np.where(self.weights[0] >= self.weights[1], *self.octaves), weight)
        certainty = np.sqrt(share(weight, self._total)) * significance(np.sqrt(np.sqrt(weight)), 0)
        return np.exp2(octave) * np.float32(_DIAMETERS[self._ndim]) * (weight > 1e-30), np.minimum(
            certainty, 1
        )


def scale_intervals(
    vectors: Sequence[Floats], wavelengths: Sequence[float], noises: Sequence[float], kept: int
) -> tuple[NDArray[np.uint8], Floats, Floats]:
    """Split the scales where the phase vector turns against the one before (Haglund 1992, section 4.2.1).

    Returns the number of intervals, and for the `kept` finest the sum of their vectors and their wavelength.
    """
    shape = vectors[0].shape[1:]
    amplitudes = [np.sqrt(np.square(vector).sum(axis=0)) for vector in vectors]
    least = np.float32(_EVENT_SHARE) * np.max(amplitudes, axis=0)
    count, last = np.zeros(shape, np.uint8), np.zeros_like(vectors[0])
    sums = np.zeros((kept, *last.shape), np.float32)
    weights, octaves = np.zeros((2, kept, *shape), np.float32)
    for vector, amplitude, wavelength, noise in zip(vectors, amplitudes, wavelengths, noises, strict=True):
        is_event = (amplitude > least) & (significance(amplitude, _EVENT_OVER_NOISE * noise) > 0.5)
        count += is_event & ((count == 0) | ((vector * last).sum(axis=0) < 0))
        np.copyto(last, vector, where=is_event)
        for interval in range(kept):
            within = is_event & (count == interval + 1)
            sums[interval] += vector * within
            weights[interval] += (weight := amplitude * amplitude * within)
            octaves[interval] += weight * np.float32(math.log2(wavelength))
    return count, sums, np.exp2(share(octaves, weights)) * (weights > 0)
