"""One scale of the oriented filter: weigh every quadrature band by its local signal-to-noise ratio."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.borders import mirror
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.simd import LANES
from pellucid.core.runtime.tiling import Tile, tiles
from pellucid.core.signal import Floats
from pellucid.core.steerable.band_kernels import HOP, Covers, NoiseTables, filter_tile
from pellucid.core.steerable.gabor import BLOCK, Bank, Indices, block_shape, gabor_bank, windowed_axes

#: By the number of dimensions: large enough that the halo is cheap, small enough to stay in cache.
TILE_SIZES = {2: (128, 504), 3: (48, 160, 120), 4: (24, 24, 32, 120)}

_NOTHING = np.empty(0, np.float32)
# The least share of the noise that the low-pass is taken to hold, so that no block's weight is infinite.
_LEAST_LOW_PASS_SHARE = 1e-4


@dataclass(frozen=True)
class Sweep:
    """One pass over the signal."""

    #: The energy, over the noise's, at which a band's gain is 1/2.
    threshold: float
    #: Where each grid of blocks starts along every axis (1 to `HOP`), in a plane and in a volume.
    plane_shifts: tuple[int, ...]
    volume_shifts: tuple[int, ...]

    def shifts(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return self.plane_shifts if windowed_axes(shape) == 2 else self.volume_shifts


# Thresholds are the best on scikit-image's photographs for sigma 10 to 50, within 0.02 dB. The sweeps use
# different grids, so the pilot's leftover noise is not confirmed. Twice the grids would gain 0.01 dB in
# 2-D and 0.1 dB in 3-D.
PILOT = Sweep(5.0, (4, 2), (4,))
WIENER = Sweep(1.1, (1, 3), (2,))


def filter_bands(noisy: Floats, noise: Noise, values: Floats, error: Floats) -> None:
    """Write the estimate of one component to `values`. All three arrays are contiguous and distinct.

    `error` gets the sum over the bands of gain times noise variance, as a fraction of the noise's
    variance: the squared error of a Wiener filter that knew the true energies. The low-pass is left as
    it is and not counted.
    """
    pilot = np.empty_like(noisy)
    with progress.share(0.4):
        _sweep(PILOT, noise, noisy, _NOTHING, pilot, _NOTHING)
    _sweep(WIENER, noise, noisy, pilot, values, error)


def _sweep(sweep: Sweep, noise: Noise, noisy: Floats, pilot: Floats, values: Floats, error: Floats) -> None:
    shape = noisy.shape
    bank = gabor_bank(block_shape(shape))
    taper = bank.axes[-1].taper.astype(np.float32)
    bank_tables = (bank.sizes, bank.matrices, bank.butterflies, bank.bands, taper)
    noise_tables, shifts = _noise_tables(bank, noise, sweep.threshold), sweep.shifts(shape)
    sources, targets = (noisy.reshape(-1), pilot.reshape(-1)), (values.reshape(-1), error.reshape(-1))

    def work(tile: Tile) -> None:
        plan = _plan(tuple(part.stop - part.start for part in tile.core), bank, shifts)
        *across, along = tile.core
        *rows, columns = map(_mirrored, tile.core, plan.halos, plan.extent, shape)
        halo, width = plan.halos[-1], along.stop - along.start
        unmirrored = (max(halo - along.start, 0), min(len(columns), halo + shape[-1] - along.start))
        reading = (_row_starts(rows, shape), columns, *unmirrored)
        target_rows = _row_starts((np.arange(part.start, part.stop) for part in across), shape)
        writing = (plan.core_rows, target_rows + along.start, width)
        tables = (reading, plan.origins, plan.grids, bank_tables, noise_tables, plan.covers, writing)
        filter_tile(*(sources + tables + targets))

    parallel_map(work, _tiles(shape))


def _tiles(shape: tuple[int, ...]) -> list[Tile]:
    """One vector wider than usual, where fewer lanes then lie idle."""
    *across, usual = TILE_SIZES[len(shape)]

    def vectors(width: int) -> int:
        spans = (tile.core[0] for tile in tiles(shape[-1:], width, align=HOP))
        return sum(math.ceil((span.stop - span.start + BLOCK) / (HOP * LANES)) for span in spans)

    return tiles(shape, (*across, min(usual, usual + HOP * LANES, key=vectors)), align=HOP)


@lru_cache(maxsize=64)
def _band_gains(bank: Bank, shape: tuple[int, ...], correlation: bytes) -> NDArray[np.float64]:
    """Each band's share of unit noise. Both sweeps, and all white noise, ask for the same."""
    noise = Noise(np.frombuffer(correlation).reshape(shape))
    return noise.band_variances([axis.complex_filters for axis in bank.axes]).ravel()[bank.labels]


def _noise_tables(bank: Bank, noise: Noise, threshold: float) -> NoiseTables:
    correlation = np.asarray(noise.autocovariance / noise.variance, np.float64)
    variances = noise.variance * _band_gains(bank, correlation.shape, correlation.tobytes())
    coefficients = np.where(bank.bands[:, 0] == bank.bands[:, 1], 1, 2)
    shares = variances * coefficients / (noise.variance * math.prod(bank.sizes))
    shares[0] = max(shares[0], _LEAST_LOW_PASS_SHARE)
    return (2 * threshold * variances).astype(np.float32), shares.astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Plan:
    """Where things lie in the buffer of a tile of one shape; see `filter_tile`."""

    #: The buffer's length, and the margin before the core, along each axis.
    extent: tuple[int, ...]
    halos: tuple[int, ...]
    origins: Indices
    grids: Indices
    core_rows: Indices
    covers: Covers


@lru_cache(maxsize=64)
def _plan(core: tuple[int, ...], bank: Bank, shifts: tuple[int, ...]) -> _Plan:
    halos = tuple(BLOCK if size == BLOCK else 0 for size in bank.sizes)
    # Whole vectors of blocks, and room for the last block's reach.
    phase_length = LANES * math.ceil((core[-1] + halos[-1]) / (HOP * LANES)) + BLOCK // HOP + 1
    extent = (
        *(length + 2 * halo for length, halo in zip(core[:-1], halos, strict=False)),
        HOP * phase_length,
    )
    block_rows = _row_starts((np.arange(size) for size in bank.sizes[:-1]), extent)
    origins, grids, covering, tapers, count = [], [], [], [], 0
    for grid, shift in enumerate(shifts):
        *across, along = (
            np.arange(shift, length + halo, HOP) if halo else np.zeros(1, np.int64)
            for length, halo in zip(core, halos, strict=True)
        )
        rows, vectors = _row_starts(across, extent), np.arange(0, len(along), LANES)
        starts = np.add.outer(rows, vectors).ravel()
        places = np.add.outer((count + np.arange(len(rows))) * extent[-1], vectors).ravel()
        origins.append(np.column_stack([np.full_like(starts, grid), starts, places]))
        numbers, taper = _cover(core[:-1], across, bank)
        covering.append((count + numbers) * extent[-1] + halos[-1] // HOP)
        tapers.append(taper)
        count += len(rows)
        x = along[0] + np.arange(bank.sizes[-1])
        grids.append(np.add.outer(block_rows, x % HOP * phase_length + x // HOP).ravel())
    in_order = np.concatenate(origins)
    in_order = in_order[
        np.argsort(in_order[:, 1], kind="stable")
    ]  # All grids visit rows while they are cached.
    inner = (np.arange(length) + halo for length, halo in zip(core[:-1], halos, strict=False))
    core_rows = _row_starts(inner, extent) + halos[-1] // HOP
    covers = (np.hstack(covering), np.hstack(tapers).astype(np.float32), count)
    return _Plan(extent, halos, in_order, np.array(grids), core_rows, covers)


def _cover(core: tuple[int, ...], starts: list[Indices], bank: Bank) -> tuple[Indices, NDArray[np.float64]]:
    """For each row of the core, the numbers of one grid's rows of blocks that cover it, and their tapers."""
    numbers, tapers = np.zeros((1, 1), np.int64), np.ones((1, 1))
    for length, own, axis in zip(core, starts, bank.axes, strict=False):
        place, blocks = np.arange(length)[:, None], np.zeros((length, 1), np.int64)
        if len(axis.taper) == BLOCK:
            place = place + BLOCK
            blocks = (place - own[0]) // HOP - np.arange(BLOCK // HOP)
        numbers = np.kron(numbers, np.full_like(blocks, len(own))) + np.kron(np.ones_like(numbers), blocks)
        tapers = np.kron(tapers, axis.taper[place - own[blocks]])
    return numbers, tapers


def _mirrored(core: slice, halo: int, extent: int, length: int) -> Indices:
    return _mirrored_range(core.start - halo, extent, length)


@lru_cache(maxsize=1024)
def _mirrored_range(start: int, count: int, length: int) -> Indices:
    return mirror(np.arange(start, start + count), length)


def _row_starts(indices: Iterable[Indices], shape: tuple[int, ...]) -> Indices:
    """The flat index of each row that these indices, one array for each axis but the last, pick out."""
    scaled = (index * math.prod(shape[axis + 1 :]) for axis, index in enumerate(indices))
    return reduce(np.add.outer, scaled).ravel()
