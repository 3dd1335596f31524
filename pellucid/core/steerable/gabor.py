"""A bank of complex quadrature bands, for any number of dimensions.

Along each axis a block of 8 samples is split by windowed cosines and sines (Gabor filters), made blind to
a constant. Products of these over the axes mix mirror-image directions; sums and differences of them part
the directions again, and leave pairs in quadrature: 30 oriented bands in 2-D, 252 in 3-D. A pair's energy
does not depend on whether it meets a line or an edge (Haglund 1992, chapter 3).

An axis too short for a block is split as a whole, by a cosine transform.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.sampling import cosine_basis
from pellucid.core.signal import Floats

BLOCK = 8
_HALF = BLOCK // 2

# A sine window on a pedestal: the best of its family on scikit-image's photographs. The optimum is flat.
_PEDESTAL = 0.18
_WINDOW = _PEDESTAL + np.sin(np.pi * (np.arange(BLOCK) + 0.5) / BLOCK)

Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class AxisBank:
    """The real filters along one axis, as rows of unit norm. Row 0 is the low-pass."""

    filters: NDArray[np.float64]
    #: The weight of a block's sample where blocks overlap.
    taper: NDArray[np.float64]
    #: The rows, grouped: a cosine with its sine, or one that has no partner.
    groups: tuple[tuple[int, ...], ...]

    @cached_property
    def complex_filters(self) -> NDArray[np.complex128]:
        """The filters, with each cosine and its sine replaced by cos + i sin and its conjugate."""
        filters = self.filters.astype(np.complex128)
        for cosine, sine in (group for group in self.groups if len(group) == 2):
            filters[cosine] = (self.filters[cosine] + 1j * self.filters[sine]) / np.sqrt(2)
            filters[sine] = filters[cosine].conj()
        return filters


def _unit_rows(filters: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(filters / np.linalg.norm(filters, axis=1, keepdims=True))


def _windowed_bank() -> AxisBank:
    """Even rows come first and odd rows last, which lets the kernel halve its work."""
    phase = 2 * np.pi * (np.arange(BLOCK) - (BLOCK - 1) / 2) / BLOCK
    cosines = _WINDOW * np.cos(np.outer(range(_HALF), phase))
    cosines[1:] -= np.outer(cosines[1:].sum(axis=1), _WINDOW / _WINDOW.sum())
    sines = _WINDOW * np.sin(np.outer([_HALF, *range(1, _HALF)], phase))
    groups = ((0,), (_HALF,), *((row, row + _HALF) for row in range(1, _HALF)))
    return AxisBank(_unit_rows(np.vstack([cosines, sines])), _WINDOW**2, groups)


def _whole_bank(length: int) -> AxisBank:
    cosines = cosine_basis(length).astype(np.float64)
    return AxisBank(cosines, np.ones(length), tuple((row,) for row in range(length)))


@dataclass(frozen=True, eq=False)
class Bank:
    """The whole bank, as tables over a block's coefficients in C order."""

    axes: tuple[AxisBank, ...]
    #: The block's length along each axis.
    sizes: Indices
    #: For each axis the analysis matrix, then the same for synthesis: (2, axes, BLOCK, BLOCK).
    matrices: Floats
    #: Pairs of coefficients to replace, in this order, by their sum and difference.
    butterflies: Indices
    #: Each band's real and imaginary coefficient (twice the same for a real band). Band 0 is the low-pass.
    bands: Indices
    #: Each band's place in the product of the axes' `complex_filters`.
    labels: Indices


def block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(min(length, BLOCK) for length in shape)


def windowed_axes(shape: tuple[int, ...]) -> int:
    """How many axes are long enough for blocks, counted as 2 at least: a thin stack acts like a plane."""
    return max(2, sum(length >= BLOCK for length in shape))


@lru_cache(maxsize=32)
def gabor_bank(block: tuple[int, ...]) -> Bank:
    """The bank for blocks of this shape, from `block_shape`."""
    axes = tuple(_windowed_bank() if length == BLOCK else _whole_bank(length) for length in block)
    matrices = np.zeros((2, len(block), BLOCK, BLOCK), np.float32)
    for index, (axis, length) in enumerate(zip(axes, block, strict=True)):
        matrices[0, index, :length, :length] = axis.filters
        matrices[1, index, :length, :length] = axis.taper[:, None] * np.linalg.inv(axis.filters)
    butterflies: list[tuple[int, int]] = []
    bands = []
    strides = [int(np.prod(block[index + 1 :])) for index in range(len(block))]
    for groups in itertools.product(*(axis.groups for axis in axes)):
        offsets = [[row * stride for row in group] for group, stride in zip(groups, strides, strict=True)]
        base = sum(group[0] for group in offsets if len(group) == 1)
        bands += _part_directions(base, [group for group in offsets if len(group) == 2], butterflies)
    table = np.array(bands, np.int64)
    return Bank(
        axes,
        np.array(block, np.int64),
        matrices,
        np.array(butterflies, np.int64).reshape(-1, 2),
        table[:, :2].copy(),
        table[:, 2].copy(),
    )


def _part_directions(
    base: int, pairs: list[list[int]], butterflies: list[tuple[int, int]]
) -> list[tuple[int, int, int]]:
    """The bands (real, imaginary, label) in one product of cosine-sine pairs; adds the butterflies needed.

    With z and w the bands of the other axes times the last axis' cosine and sine, they are z + iw and z - iw.
    """
    if not pairs:
        return [(base, base, base)]
    *others, (cosine, sine) = pairs
    if not others:
        return [(base + cosine, base + sine, base + cosine)]
    bands = []
    with_cosine = _part_directions(base + cosine, others, butterflies)
    with_sine = _part_directions(base + sine, others, butterflies)
    for (z_real, z_imag, plus), (w_real, w_imag, minus) in zip(with_cosine, with_sine, strict=True):
        butterflies += [(z_real, w_imag), (z_imag, w_real)]
        bands += [(w_imag, z_imag, plus), (z_real, w_real, minus)]
    return bands
