"""The signal-to-noise ratio by radial frequency, from which the radial filters are designed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.cosine import Grid, Spectrum
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.runtime.tiling import map_slabs
from pellucid.core.signal import Floats

# Rings of equal width in the root of the radius, out to the corner of a 4-D spectrum.
_RINGS = 24
_RINGS_PER_ROOT = _RINGS / math.sqrt(2 * math.pi)
_RADII = ((np.arange(_RINGS) + 0.5) / _RINGS_PER_ROOT) ** 2
_WIDTHS = np.diff((np.arange(_RINGS + 1) / _RINGS_PER_ROOT) ** 2)
_MOST_BLOCKS = 100_000
# The rings within this one hold so few coefficients that one may be weak by chance.
_FIRST_STEADY_RING = 7
# This share of the coefficients, in the far corner, is too little for rings of its own.
_CORNER_SHARE = 0.02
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
        energies, sizes, grid = _blocks(spectrum)
        rings = np.minimum(_place(grid).astype(np.int64), _RINGS - 1).ravel()
        within = np.cumsum(np.bincount(rings, sizes.ravel(), _RINGS))
        rings = np.minimum(rings, np.searchsorted(within, (1 - _CORNER_SHARE) * within[-1]))
        total, expected, counts = (
            np.bincount(rings, each.ravel(), _RINGS)
            for each in (energies, sizes * grid.noise_power(noise), sizes)
        )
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

    def middle(self) -> float:
        """The mean frequency of what outweighs the noise: about half of the reach, for a photograph."""
        weights = _WIDTHS * self.ratios**2 / (self.ratios**2 + 1) + 1e-12
        return float(np.average(_RADII, weights=weights))

    def lowpass_reach(self) -> float:
        """As `reach`, from the best ring on only while gains fall: coloured noise spares the highest."""
        gains = self.ratios / (self.ratios + 1)
        best = max(int(np.argmax(gains[: _RINGS // 2])), _FIRST_STEADY_RING)
        gains[best:] = np.minimum.accumulate(gains[best:])
        return float(np.sum(_WIDTHS * gains))

    def blur_errors(self, variances: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mean squared error after a Gaussian blur of each of these variances."""
        gains = np.exp(-np.outer(variances, _RADII**2) / 2)
        return np.asarray(np.sum(self.variances * ((1 - gains) ** 2 * self.ratios + gains**2), axis=1))

    def wiener(self, grid: Grid, concentration: float) -> Floats:
        """Wiener's gain where the signal is `concentration` times as strong as on average."""
        gains = concentration * self.ratios / (concentration * self.ratios + 1)
        # No frequency gets less than its own ring's gain: all of that ring's energy may be one tone.
        edges = np.maximum(np.append(gains[0], gains), np.append(gains, gains[-1]))
        table = np.interp(np.arange(_RINGS * _FINE) / _FINE, np.arange(_RINGS + 1), edges).astype(np.float32)
        return table.take((_place(grid) * _FINE).astype(np.intp), mode="clip")


def detail_shares(rings: Sequence[Rings]) -> NDArray[np.float64]:
    """Each component's say in a tensor that they share: more for more detail above its noise."""
    areas = np.array([ring.reach() for ring in rings]) ** 2 + 1e-12
    return np.asarray(areas / areas.sum())


def _place(grid: Grid) -> Floats:
    return np.asarray(np.sqrt(np.sqrt(grid.squared_radius())) * np.float32(_RINGS_PER_ROOT))


def _blocks(spectrum: Spectrum) -> tuple[NDArray[np.float64], NDArray[np.float64], Grid]:
    """The energy and the number of coefficients in small blocks, without the mean, and where they lie.

    A sample would not do: a tone, or all of a still scene, lies in a few coefficients.
    """
    coefficients, shape = spectrum.coefficients, spectrum.coefficients.shape
    strides = [1] * len(shape)
    while math.prod(shape) > _MOST_BLOCKS * math.prod(strides):
        strides[int(np.argmax(np.divide(shape, strides)))] += 1
    starts = [np.arange(0, length, stride) for length, stride in zip(shape, strides, strict=True)]
    energies = np.empty([len(each) for each in starts])

    def work(rows: slice) -> None:
        block = np.square(coefficients[rows])
        block.flat[0] *= rows.start > 0
        for axis, first in enumerate([np.arange(0, len(block), strides[0]), *starts[1:]]):
            block = np.add.reduceat(block, first, axis) if strides[axis] > 1 else block
        energies[rows.start // strides[0] :][: len(block)] = block

    with progress.uncounted():
        map_slabs(work, shape, align=strides[0])
    widths = [np.diff(first, append=length) for first, length in zip(starts, shape, strict=True)]
    sizes = reduce(np.multiply.outer, widths).astype(np.float64)
    sizes.flat[0] -= 1
    lines = (
        np.add.reduceat(line.ravel(), first) / width.astype(np.float32)
        for line, first, width in zip(spectrum.grid.sampled, starts, widths, strict=True)
    )
    return energies, sizes, Grid(np.ix_(*lines), spectrum.grid.spacing)
