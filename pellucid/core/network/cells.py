"""The power spectrum of cells of 16 by 16 samples, in five rings of frequency."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.sampling import cosine_basis
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.simd import lane_sum, load, load_one, splat, store
from pellucid.core.signal import Floats

CELL = 16
#: Where each band begins, in cycles per sample. Below the first lie a cell's mean and slope.
BAND_STARTS = np.array([1.2, 3, 5, 8, 12]) / (2 * CELL)
BANDS = len(BAND_STARTS)

_FREQUENCIES = np.arange(CELL) / (2 * CELL)
#: The band of each cosine coefficient, or -1.
BAND_OF: NDArray[np.int64] = (
    np.searchsorted(BAND_STARTS, np.hypot(_FREQUENCIES[:, None], _FREQUENCIES), "right") - 1
)
BAND_SIZES = np.bincount(BAND_OF[BAND_OF >= 0])
#: Each band's share of a cell's variance. The mean and the slopes are counted with the lowest.
BAND_SHARES = (np.bincount(np.maximum(BAND_OF, 0).ravel()) / CELL**2).astype(np.float32)

_AREA = CELL * CELL
_COSINES = cosine_basis(CELL).T.ravel()
_SHARES = np.array(
    [np.equal(BAND_OF, band).ravel() / BAND_SIZES[band] for band in range(BANDS)], np.float32
).ravel()


def as_cells(planes: NDArray[Any]) -> NDArray[Any]:
    """(..., Y, X) as (..., rows, columns, CELL, CELL), without copying. Incomplete cells are left out."""
    rows, columns = (length // CELL for length in planes.shape[-2:])
    whole = planes[..., : rows * CELL, : columns * CELL]
    return whole.reshape(*planes.shape[:-2], rows, CELL, columns, CELL).swapaxes(-3, -2)


def cell_spectra(cells: Floats) -> tuple[Floats, Floats]:
    """The means (...) of cells (..., CELL, CELL), and their powers (BANDS, ...).

    White noise has its variance as the power in every band.
    """
    flat = np.ascontiguousarray(cells, np.float32).reshape(-1, _AREA)
    means, powers = np.empty(len(flat), np.float32), np.empty((BANDS, len(flat)), np.float32)
    _transform(flat, _COSINES, _SHARES, means, powers)
    return means.reshape(cells.shape[:-2]), powers.reshape(BANDS, *cells.shape[:-2])


def blank_cells(cells: Floats) -> NDArray[np.bool_]:
    """Which of the cells (channels, ..., CELL, CELL) hold one value in each channel."""
    return np.asarray((cells == cells[..., :1, :1]).all(axis=(0, -2, -1)))


@kernel("void(f4[:, ::1], f4[::1], f4[::1], f4[::1], f4[:, ::1])")
def _transform(cells: Floats, cosines: Floats, shares: Floats, means: Floats, powers: Floats) -> None:
    """A row of a cell is one vector. `cosines` has one row for each place."""
    across, squares = np.empty(_AREA, np.float32), np.empty(_AREA, np.float32)
    for index in range(len(cells)):
        # Without its first sample a blank cell is exactly 0, and an offset costs no precision.
        cell, first = cells[index], cells[index, 0]
        for row in range(0, _AREA, CELL):
            total = splat(0)
            for x in range(CELL):
                total = total + load(cosines, x * CELL) * (cell[row + x] - first)
            store(across, row, total)
        for v in range(CELL):
            total = splat(0)
            for y in range(CELL):
                total = total + load(across, y * CELL) * load_one(cosines, y * CELL + v)
            store(squares, v * CELL, total * total)
        means[index] = first + across[::CELL].sum() / np.float32(CELL**1.5)
        for band in range(BANDS):
            total = splat(0)
            for row in range(0, _AREA, CELL):
                total = total + load(squares, row) * load(shares, band * _AREA + row)
            powers[band, index] = lane_sum(total)
