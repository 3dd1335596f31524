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
from pellucid.core.steerable.band_kernels import HOP, NoiseTables, filter_tile
from pellucid.core.steerable.gabor import BLOCK, Bank, Indices, block_shape, gabor_bank, windowed_axes

#: By the number of dimensions: large enough that the halo is cheap, small enough to stay in cache.
TILE_SIZES = {2: (128, 504), 3: (48, 48, 312), 4: (24, 24, 32, 120)}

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
    bank_tables = (bank.sizes, bank.matrices, bank.butterflies, bank.bands, bank.taper)
    noise_tables, shifts = _noise_tables(bank, noise, sweep.threshold), sweep.shifts(shape)
    sources, targets = (noisy.reshape(-1), pilot.reshape(-1)), (values.reshape(-1), error.reshape(-1))

    def work(tile: Tile) -> None:
        plan = _plan(tuple(part.stop - part.start for part in tile.core), bank, shifts)
        *across, along = tile.core
        *rows, columns = map(_mirrored, tile.core, plan.halos, plan.extent, shape)
        halo, width = plan.halos[-1], along.stop - along.start
        reading = (_row_starts(rows, shape), columns, halo, halo + width)
        target_rows = _row_starts((np.arange(part.start, part.stop) for part in across), shape)
        writing = (plan.core_rows, target_rows + along.start, width)
        filter_tile(*sources, reading, plan.origins, plan.grids, bank_tables, noise_tables, writing, *targets)

    parallel_map(work, tiles(shape, TILE_SIZES[len(shape)], align=HOP))


@lru_cache(maxsize=64)
def _band_gains(bank: Bank, shape: tuple[int, ...], correlation: bytes) -> NDArray[np.float64]:
    """Each band's share of unit noise. Both sweeps, and all white noise, ask for the same."""
    noise = Noise(np.frombuffer(correlation).reshape(shape))
    return noise.band_variances([axis.complex_filters for axis in bank.axes]).ravel()[bank.labels]


def _noise_tables(bank: Bank, noise: Noise, threshold: float) -> NoiseTables:
    correlation = np.asarray(noise.autocovariance / noise.variance, np.float64)
    variances = noise.variance * _band_gains(bank, correlation.shape, correlation.tobytes())
    coefficients = np.where(bank.bands[:, 0] == bank.bands[:, 1], 1, 2)
    shares = variances * coefficients / (noise.variance * len(bank.taper))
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
    origins, grids = [], []
    for grid, shift in enumerate(shifts):
        *across, along = (
            np.arange(shift, length + halo, HOP) if halo else np.zeros(1, np.int64)
            for length, halo in zip(core, halos, strict=True)
        )
        starts = np.add.outer(_row_starts(across, extent), np.arange(0, len(along), LANES)).ravel()
        origins.append(np.column_stack([np.full_like(starts, grid), starts]))
        x = along[0] + np.arange(bank.sizes[-1])
        grids.append(np.add.outer(block_rows, x % HOP * phase_length + x // HOP).ravel())
    in_order = np.concatenate(origins)
    in_order = in_order[
        np.argsort(in_order[:, 1], kind="stable")
    ]  # All grids visit rows while they are cached.
    inner = (np.arange(length) + halo for length, halo in zip(core[:-1], halos, strict=False))
    return _Plan(extent, halos, in_order, np.array(grids), _row_starts(inner, extent) + halos[-1] // HOP)


def _mirrored(core: slice, halo: int, extent: int, length: int) -> Indices:
    return _mirrored_range(core.start - halo, extent, length)


@lru_cache(maxsize=1024)
def _mirrored_range(start: int, count: int, length: int) -> Indices:
    return mirror(np.arange(start, start + count), length)


def _row_starts(indices: Iterable[Indices], shape: tuple[int, ...]) -> Indices:
    """The flat index of each row that these indices, one array for each axis but the last, pick out."""
    scaled = (index * math.prod(shape[axis + 1 :]) for axis, index in enumerate(indices))
    return reduce(np.add.outer, scaled).ravel()
