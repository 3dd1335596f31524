"""Octave bands, each as an even part and a vector of odd parts (Haglund 1992, section 4.1).

Haglund interpolates a quadrature filter across the local structure. The Riesz transform gives that filter's
odd part exactly, times the structure's normal, so the three components of equation 4.3 are linear filters.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pellucid.core.filters.cosine import Grid, Spectrum
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal
from pellucid.core.tensor.quadrature import Lognormal


@dataclass(frozen=True, eq=False)
class Band:
    """The wave A cos(u . x), at the centre frequency, has the parts A cos(u . x) and A sin(u . x) u / |u|."""

    wavelength: float
    #: Shaped (channels, *positions).
    even: Floats
    #: Shaped (axes, channels, *positions).
    odd: Floats
    #: The RMS amplitude that white noise of standard deviation 1 would give.
    noise_gain: float

    def energies(self) -> tuple[Floats, Floats]:
        """The squares of the even and of the odd part, averaged over the channels."""
        return np.square(self.even).mean(axis=0), np.square(self.odd).sum(axis=0).mean(axis=0)

    def vectors(self) -> Floats:
        """The phase vectors of the channels' mean, shaped (axes + 1, *positions), with the even part last."""
        return np.concatenate([self.odd.mean(axis=1), self.even.mean(axis=0)[None]])


def octaves(shortest: float, longest: float) -> list[float]:
    """Wavelengths an octave apart, up to the first that reaches `longest`."""
    return [shortest * 2**step for step in range(max(math.ceil(math.log2(longest / shortest)), 0) + 1)]


def each_band(
    signal: Signal, wavelengths: Sequence[float], bandwidth: float, use: Callable[[Band], object]
) -> None:
    """Hand `use` one band after another, so that only one is in memory."""
    spectra = [Spectrum.of(channel, signal.spacing) for channel in signal.values]

    def work(wavelength: float) -> None:
        with progress.uncounted():
            use(_band(spectra, Lognormal(2 * math.pi / wavelength, bandwidth)))

    progress.steps(wavelengths, work)


def _band(spectra: Sequence[Spectrum], radial: Lognormal) -> Band:
    grid, shape = spectra[0].grid, spectra[0].coefficients.shape
    parts = np.empty((1 + len(shape), len(spectra), *shape), np.float32)
    gain = radial.over_squared_radius(grid) * grid.squared_radius()
    for channel, spectrum in enumerate(spectra):
        passed = Spectrum(spectrum.coefficients * gain, grid)
        parts[0, channel] = passed.filtered(lambda _: np.ones(1, np.float32))
        for axis in range(len(shape)):
            parts[1 + axis, channel] = passed.filtered(partial(_riesz, axis), (axis,))
    noise_gain = math.sqrt(2 * np.mean(gain * gain, dtype=np.float64))
    return Band(2 * math.pi / radial.centre, parts[0], parts[1:], noise_gain)


def _riesz(axis: int, grid: Grid) -> Floats:
    return np.asarray(grid.frequency(axis) / np.sqrt(grid.squared_radius()))
