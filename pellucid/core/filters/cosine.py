"""Filtering in the cosine transform, which mirrors every border and needs no padding.

A filter that is odd along an axis turns that axis's cosines into sines, so any filter can be applied as a
sum of parts that are even or odd along each axis.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.runtime.tiling import CACHED_SAMPLES, Tile, map_slabs, map_tiles
from pellucid.core.signal import Floats

# By the number of dimensions: the frequencies along an axis that suffice to integrate a smooth response.
_SURVEY_LENGTHS = {2: 64, 3: 24, 4: 12}
# The share of the band, below the Nyquist frequency, over which odd filters fade out.
_NYQUIST_FADE = 0.2
#: The squared radius that stands for frequency 0.
ORIGIN = 1e-20


@dataclass(frozen=True, eq=False)
class Grid:
    """A block of non-negative frequencies."""

    #: In radians per sample: one array for each axis, shaped to broadcast.
    sampled: tuple[Floats, ...]
    spacing: tuple[float, ...]

    @classmethod
    def of(cls, shape: Sequence[int], spacing: Sequence[float]) -> "Grid":
        """The frequencies of the cosine transform."""
        lines = (np.arange(length, dtype=np.float32) * np.float32(np.pi / length) for length in shape)
        return cls(np.ix_(*lines), tuple(spacing))

    @classmethod
    def survey(cls, shape: Sequence[int], spacing: Sequence[float]) -> "Grid":
        """A few frequencies, over which a mean is about that over all of the transform's."""
        lines = []
        for length in shape:
            count = min(length, _SURVEY_LENGTHS[len(shape)])
            middles = (np.arange(count) + 0.5) / count - 0.5 / length
            lines.append((np.pi * middles).astype(np.float32))
        return cls(np.ix_(*lines), tuple(spacing))

    def rows(self, part: slice) -> "Grid":
        return replace(self, sampled=(self.sampled[0][part], *self.sampled[1:]))

    def frequency(self, axis: int) -> Floats:
        """The component u along one axis, in radians per unit of length."""
        return self.sampled[axis] / np.float32(self.spacing[axis])

    def squared_radius(self) -> Floats:
        """|u|^2, kept just above 0 so that it can divide."""
        squares = (self.frequency(axis) ** 2 for axis in range(len(self.sampled)))
        return reduce(np.add, squares, np.full(1, ORIGIN, np.float32))

    def fade(self, axes: Sequence[int]) -> Floats:
        """1, falling to 0 at these axes' Nyquist frequency. An odd filter would jump there, and so ring."""
        ramps = (np.minimum((1 - self.sampled[axis] / np.pi) / _NYQUIST_FADE, 1) for axis in axes)
        return np.asarray(reduce(np.multiply, (ramp * ramp * (3 - 2 * ramp) for ramp in ramps)))

    def noise_power(self, noise: Noise) -> Floats:
        """The noise's power spectrum, averaged over the mirror images of each frequency."""
        table = noise.autocovariance
        for line in self.sampled:
            lags = np.arange(len(table)) - len(table) // 2
            table = np.einsum("l...,kl->...k", table, np.cos(np.outer(line, lags)))
        return np.asarray(np.maximum(table, 0), np.float32)


#: A filter's gain on a block of frequencies.
Transfer = Callable[[Grid], Floats]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The orthonormal cosine transform of an array."""

    coefficients: Floats
    grid: Grid

    @classmethod
    @progress.uncounted()
    def of(cls, array: Floats, spacing: Sequence[float]) -> "Spectrum":
        coefficients = _separably(array.shape, lambda rows: array[rows].copy(), _analyse)
        return cls(coefficients, Grid.of(array.shape, spacing))

    @progress.uncounted()
    def times(self, transfer: Transfer) -> "Spectrum":
        """The spectrum behind a filter that is even along every axis."""
        product = np.empty_like(self.coefficients)
        map_slabs(
            lambda rows: np.multiply(self.coefficients[rows], transfer(self.grid.rows(rows)), product[rows]),
            product.shape,
        )
        return replace(self, coefficients=product)

    def filtered(self, transfer: Transfer, odd: Sequence[int] = ()) -> Floats:
        """The array behind a filter, with cosines turned to sines along the axes in `odd`."""
        return _separably(
            self.coefficients.shape,
            lambda rows: self.coefficients[rows] * transfer(self.grid.rows(rows)),
            lambda block, axis: _synthesise(block, axis, axis in odd),
        )


def spectra_of(components: Iterable[Floats], spacing: Sequence[float]) -> list[Spectrum]:
    return [Spectrum.of(component, spacing) for component in components]


def _separably(
    shape: tuple[int, ...], read: Callable[[slice], Floats], transform: Callable[[Floats, int], Floats]
) -> Floats:
    """Transform the slabs that `read` makes along all their own axes, and then across the slabs."""
    result = np.empty(shape, np.float32)
    columns = result.reshape(shape[0], -1)

    def within(rows: slice) -> None:
        result[rows] = reduce(transform, range(1, len(shape)), read(rows))

    def across(tile: Tile) -> None:
        columns[:, tile.core[0]] = transform(np.ascontiguousarray(columns[:, tile.core[0]]), 0)

    with progress.share(0.6):
        map_slabs(within, shape)
    map_tiles(across, columns.shape[1:], max(16, CACHED_SAMPLES // shape[0]))
    return result


def _analyse(block: Floats, axis: int) -> Floats:
    from scipy import fft

    return np.asarray(fft.dct(block, axis=axis, norm="ortho", overwrite_x=True))


def _synthesise(block: Floats, axis: int, odd: bool) -> Floats:
    from scipy import fft

    if not odd:
        return np.asarray(fft.idct(block, axis=axis, norm="ortho", overwrite_x=True))
    # The sine transform's frequencies start one step higher.
    shifted, before = np.zeros_like(block), (slice(None),) * axis
    shifted[(*before, slice(-1))] = block[(*before, slice(1, None))]
    return np.asarray(fft.idst(shifted, axis=axis, norm="ortho", overwrite_x=True))
