"""How JPEG codes a picture: its planes, their blocks, and the steps that coefficients are rounded to."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pellucid.core.colour import Basis
from pellucid.core.filters.sampling import cosine_basis
from pellucid.core.filters.separable import correlate_along
from pellucid.core.signal import Floats

Table = NDArray[np.float64]
Pair = tuple[int, int]

SIDE = 8
_BASIS = cosine_basis(SIDE)

# The example tables of ITU-T T.81, annex K, which nearly every encoder scales.
LUMA_TABLE: Table = np.array(
    [
        [16, 11, 10, 16, 24, 40, 51, 61],
        [12, 12, 14, 19, 26, 58, 60, 55],
        [14, 13, 16, 24, 40, 57, 69, 56],
        [14, 17, 22, 29, 51, 87, 80, 62],
        [18, 22, 37, 56, 68, 109, 103, 77],
        [24, 35, 55, 64, 81, 104, 113, 92],
        [49, 64, 78, 87, 103, 121, 120, 101],
        [72, 92, 95, 98, 112, 100, 103, 99],
    ],
    np.float64,
)
CHROMA_TABLE: Table = np.pad(
    [[17.0, 18, 24, 47], [18, 21, 26, 66], [24, 26, 56, 99], [47, 66, 99, 99]], (0, 4), constant_values=99
)
_YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
# Decoders double a plane by weighing two samples 3 to 1. The mean of each pair then has this much of either
# neighbour, and the inverse of that filter has these taps, to 2%.
_UNBLURRING = (0.0416, -0.2426, 1.402, -0.2426, 0.0416)


@dataclass(frozen=True, eq=False)
class Plane:
    """The coding of one component."""

    #: The step of each of the 8 x 8 frequencies, in levels of the file.
    table: Table
    #: The samples of the picture that one of the plane's stands for, down and across.
    factors: Pair = (1, 1)
    #: Where in the picture a block starts.
    origin: Pair = (0, 0)

    @property
    def coarseness(self) -> float:
        """The mean step of the nine lowest frequencies, which decide how blocks look."""
        return float(self.table[:3, :3].mean())

    def margins(self, shape: tuple[int, ...]) -> list[Pair]:
        """The padding that completes the blocks at the picture's borders."""
        axes = zip(shape, self.factors, self.origin, strict=True)
        return [
            (-start % (SIDE * factor), (start - length) % (SIDE * factor)) for length, factor, start in axes
        ]

    def reduced(self, component: Floats) -> Floats:
        """The plane that an encoder would make of a component: in whole blocks, and subsampled by means."""
        padded, (down, across) = np.pad(component, self.margins(component.shape), "edge"), self.factors
        parts = [padded[y::down, x::across] for y in range(down) for x in range(across)]
        return np.ascontiguousarray(sum(parts[1:], parts[0]) / np.float32(len(parts)))

    def stored(self, decoded: Floats) -> Floats:
        """The plane that the file held, from the component that a decoder made of it."""
        plane = self.reduced(decoded)
        for axis, factor in enumerate(self.factors):
            if factor == 2:
                correlate_along(plane, axis, _UNBLURRING)
        return plane

    def expanded(self, plane: Floats, shape: tuple[int, ...]) -> Floats:
        """A plane at the picture's size, interpolated as decoders do."""
        for axis, factor in enumerate(self.factors):
            if factor > 1:
                taps = np.convolve(np.ones(factor - factor % 2), (0.5, 0.5)) / (factor - factor % 2)
                plane = plane.repeat(factor, axis)
                correlate_along(plane, axis, taps)
        (top, _), (left, _) = self.margins(shape)
        return plane[top : top + shape[0], left : left + shape[1]]


@dataclass(frozen=True, eq=False)
class Coding:
    """The coding of a picture."""

    #: One for each channel; None where a component shows no sign of compression.
    planes: tuple[Plane | None, ...]
    #: Whether the first three channels were turned to brightness and two colour differences.
    ycbcr: bool
    #: One level of the file, in working units.
    level: float
    #: Where the coding was learnt; None if there is no sign of one.
    source: Literal["file", "samples", "given"] | None
    #: The file's levels to one of an 8-bit file.
    depth: float = 1.0

    @property
    def coarseness(self) -> float:
        """That of the first plane, in 8-bit levels: 13 at quality 50, and 66 at quality 10."""
        return 0.0 if self.planes[0] is None else self.planes[0].coarseness / self.depth

    @property
    def quality(self) -> int:
        """The setting of libjpeg, from 1 to 100, whose table is nearest to the first plane's."""
        table = 1 if self.planes[0] is None else self.planes[0].table / self.depth
        # The lowest frequencies count most, as in `coarseness`.
        misses = [np.abs(table_at(quality, LUMA_TABLE) - table) / LUMA_TABLE**3 for quality in range(1, 101)]
        return 1 + int(np.sum(misses, axis=(1, 2)).argmin())


def colour_basis(channels: int, ycbcr: bool) -> Basis:
    forward = np.eye(channels)
    if ycbcr:
        forward[:3, :3] = _YCBCR
    return Basis(forward, np.asarray(np.linalg.inv(forward), np.float64))


def scaled_table(table: Table, factor: float) -> Table:
    return np.asarray(np.clip(np.floor(table * factor + 0.5), 1, 255))


def table_at(quality: int, table: Table) -> Table:
    """An example table as libjpeg scales it for this quality."""
    return scaled_table(table, (5000 // quality if quality < 50 else 200 - 2 * quality) / 100)


def block_dct(blocks: Floats) -> Floats:
    """The orthonormal DCT along the last two axes."""
    return _BASIS @ blocks @ _BASIS.T


def to_blocks(plane: Floats) -> Floats:
    """The coefficients of a plane of whole blocks, shaped (block rows, block columns, 8, 8)."""
    return block_dct(plane.reshape(len(plane) // SIDE, SIDE, -1, SIDE).swapaxes(1, 2))


def from_blocks(coefficients: Floats) -> Floats:
    blocks = _BASIS.T @ coefficients @ _BASIS
    return np.asarray(blocks.swapaxes(1, 2).reshape(len(blocks) * SIDE, -1))
