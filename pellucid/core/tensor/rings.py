"""The signal-to-noise ratio by radial frequency, from which the radial filters are designed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.noise import Noise
from pellucid.core.signal import Floats
from pellucid.core.tensor.spectrum import Grid, Spectrum

# Rings of equal width in the root of the radius, out to the corner of a 4-D spectrum.
_RINGS = 24
_RINGS_PER_ROOT = _RINGS / math.sqrt(2 * math.pi)
_RADII = ((np.arange(_RINGS) + 0.5) / _RINGS_PER_ROOT) ** 2
_WIDTHS = np.diff((np.arange(_RINGS + 1) / _RINGS_PER_ROOT) ** 2)
_SURVEYED_COEFFICIENTS = 200_000
_GREATEST_RATIO = 1e12
# The entries for each ring in the table of gains: enough that its steps cause no ringing.
_FINE = 64


@dataclass(frozen=True, eq=False)
class Rings:
    """The signal's power over the noise's, in each ring of the spectrum."""

    ratios: NDArray[np.float64]
    #: The noise's variance that lies in each ring.
    variances: NDArray[np.float64]

    @classmethod
    def measure(cls, spectrum: Spectrum, noise: Noise) -> "Rings":
        coefficients, grid = _thinned(spectrum)
        rings = np.minimum(_place(grid).astype(np.int64), _RINGS - 1).ravel()
        total = np.bincount(rings[1:], np.square(coefficients, dtype=np.float64).ravel()[1:], _RINGS)
        expected = np.bincount(rings[1:], grid.noise_power(noise).ravel()[1:], _RINGS)
        counts = np.bincount(rings[1:], minlength=_RINGS)
        filled = np.flatnonzero(counts)
        if not len(filled):
            return cls(np.zeros(_RINGS), np.zeros(_RINGS))
        ratios = total[filled] / np.maximum(expected[filled], total[filled] / _GREATEST_RATIO + 1e-60) - 1
        # What a ring has beyond the noise is known only to this, and may be that much though none shows.
        doubt = np.sqrt(2 / counts[filled])
        return cls(np.interp(np.arange(_RINGS), filled, np.maximum(ratios, doubt)), expected / counts.sum())

    def reach(self) -> float:
        """How much of the spectrum outweighs the noise: the width of Wiener's filter, in radians."""
        return float(np.sum(_WIDTHS * self.ratios / (self.ratios + 1)))

    def lowpass_reach(self) -> float:
        """As `reach`, from the best ring on only while gains fall: coloured noise spares the highest."""
        gains = self.ratios / (self.ratios + 1)
        best = int(np.argmax(gains[: _RINGS // 2]))
        gains[best:] = np.minimum.accumulate(gains[best:])
        return float(np.sum(_WIDTHS * gains))

    def blur_errors(self, variances: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mean squared error after a Gaussian blur of each of these variances."""
        gains = np.exp(-np.outer(variances, _RADII**2) / 2)
        return np.asarray(np.sum(self.variances * ((1 - gains) ** 2 * self.ratios + gains**2), axis=1))

    def wiener(self, grid: Grid, concentration: float) -> Floats:
        """Wiener's gain where the signal is `concentration` times as strong as on average."""
        gains = concentration * self.ratios / (concentration * self.ratios + 1)
        table = np.interp(np.arange(_RINGS * _FINE) / _FINE - 0.5, np.arange(_RINGS), gains).astype(
            np.float32
        )
        return table.take((_place(grid) * _FINE).astype(np.intp), mode="clip")


def detail_shares(rings: Sequence[Rings]) -> NDArray[np.float64]:
    """Each component's say in a tensor that they share: more for more detail above its noise."""
    areas = np.array([ring.reach() for ring in rings]) ** 2 + 1e-12
    return np.asarray(areas / areas.sum())


def _place(grid: Grid) -> Floats:
    return np.asarray(np.sqrt(np.sqrt(grid.squared_radius())) * np.float32(_RINGS_PER_ROOT))


def _thinned(spectrum: Spectrum) -> tuple[Floats, Grid]:
    """An even sample of a large spectrum. Strides are odd: a symmetric signal has no odd coefficients."""
    shape = spectrum.coefficients.shape
    strides = [1] * len(shape)
    while math.prod(shape) > _SURVEYED_COEFFICIENTS * math.prod(strides):
        strides[int(np.argmax(np.divide(shape, strides)))] += 2
    picks = tuple(slice(stride // 2, None, stride) for stride in strides)
    lines = (line.ravel()[pick] for line, pick in zip(spectrum.grid.sampled, picks, strict=True))
    return spectrum.coefficients[picks], Grid(np.ix_(*lines), spectrum.grid.spacing)
