"""Enlarging planes: a cubic interpolation, plus the detail that the 8-bit enlarger says it lacks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.filters.resample import CUBIC, LANCZOS, LINEAR, resampled
from pellucid.core.network import enlarger_coding as coding
from pellucid.core.network.inputs import from_opponent, opponent
from pellucid.core.network.session import ENLARGER_FILE, ENLARGER_INPUT, core
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.tiling import Tile, tiles
from pellucid.core.signal import Floats

Positions = tuple[NDArray[np.float64], NDArray[np.float64]]
Bytes = NDArray[np.uint8]

# The network sees less far than the halo.
_TILE, _HALO = 384, 32
_NEIGHBOURS = np.array(coding.NEIGHBOURS, np.int64)
_CLAIMS = np.exp(coding.CLAIM_SLOPE * (np.arange(256) - 128) + coding.CLAIM_OFFSET).astype(np.float32)
# On photographs, the squared error grows about so with the scale, less 1.
_ERROR_POWER = 0.6
# In steps: the error of the interpolation alone, for each factor.
_PLAIN_CLAIMS = {2: 34, 4: 42}
# Enlarging removes little of its input's error, whatever the network claims.
_LEAST_KEPT_ERROR = 0.5
# A level is flat if this many of the 5 by 5 samples round a place have it.
_REACH, _FEWEST_FLAT = 2, 5


def enlarge(
    values: Floats,
    variance: Floats | None,
    positions: Positions,
    scale: float,
    groups: Sequence[slice],
    *,
    trained: bool,
) -> tuple[Floats, Floats]:
    """Channels (channels, ..., Y, X) at new positions along Y and X, and their squared error.

    `variance` is that of the values' own error. Each of the `groups` is one channel, or three colours.
    Unless it is `trained`, there is only the interpolation.
    """
    made = np.empty((*values.shape[:-2], *map(len, positions)), np.float32)
    errors, factor = np.empty_like(made), next((each for each in coding.FACTORS if scale <= 1.01 * each), 4)
    growth = np.float32((max(scale - 1, 0.1) / (factor - 1)) ** _ERROR_POWER)

    def work(item: tuple[slice, Any, Tile]) -> None:
        group, plane, tile = item
        spans = [
            slice(*np.searchsorted(own, [span.start - 0.5, span.stop - 0.5]))
            for own, span in zip(positions, tile.core, strict=True)
        ]
        places = [
            own[span] - outer.start for own, span, outer in zip(positions, spans, tile.outer, strict=True)
        ]
        if not all(map(len, places)):
            return
        given = np.ascontiguousarray(values[group, *plane, *tile.outer])
        known = (
            np.zeros(given.shape, np.float32) if variance is None else variance[group, *plane, *tile.outer]
        )
        fine, claimed = forward(given, np.sqrt(known.mean(axis=0)), factor, trained=trained)
        claimed = np.square(claimed[None]) * growth
        for axis, own in enumerate(places, 1):
            at = (own + 0.5) * factor - 0.5
            fine = resampled(fine, axis, at, LANCZOS, max(factor / scale, 1))
            claimed = resampled(claimed, axis, at, LINEAR)
        rows, columns = (np.floor(own + 0.5).astype(np.int64) for own in places)
        bounds = np.empty((2, *given.shape), np.float32)
        _flat_bounds(np.pad(given, [(0, 0), *[(_REACH, _REACH)] * 2], "edge"), bounds[0], bounds[1])
        _hold(bounds[0], bounds[1], rows, columns, fine)
        made[group, *plane, *spans] = fine
        least = _LEAST_KEPT_ERROR * known.take(columns, 2).take(rows, 1)
        np.maximum(claimed, least, out=errors[group, *plane, *spans])

    cuts = tiles(values.shape[-2:], _TILE, _HALO, coding.MULTIPLE)
    planes = [*np.ndindex(values.shape[1:-2])]
    parallel_map(work, [(group, plane, tile) for group in groups for plane in planes for tile in cuts])
    return made, errors


def forward(channels: Floats, error: Floats, factor: int, *, trained: bool = True) -> tuple[Floats, Floats]:
    """One or three channels with their RMS error, `factor` times as large, and the RMS error that is left."""
    rows, columns = error.shape
    seen = np.zeros((4, rows, columns), np.float32)
    seen[: len(channels)], seen[3] = opponent(channels), error
    seen = np.pad(seen, [(0, 0), (0, -rows % coding.MULTIPLE), (0, -columns % coding.MULTIPLE)], "symmetric")
    padded = np.pad(seen, [(0, 0), *[(coding.REACH, coding.REACH)] * 2], "edge")
    unit, shown = _unit(padded), np.empty((1, *seen.shape[1:], coding.SHOWN), np.uint8)
    if trained:
        _show(padded, unit, _NEIGHBOURS, shown[0])
        answer = core(ENLARGER_FILE).run(None, {ENLARGER_INPUT: shown})[coding.FACTORS.index(factor)][0]
    else:
        answer = np.full((*unit.shape, coding.ANSWERS * factor**2), 128, np.uint8)
        answer[..., -(factor**2) :] += _PLAIN_CLAIMS[factor]
    fine = seen[: len(channels)]
    for axis in (2, 1):
        fine = resampled(fine, axis, (np.arange(factor * fine.shape[axis]) + 0.5) / factor - 0.5, CUBIC)
    claimed = np.empty(fine.shape[1:], np.float32)
    _join(answer, unit, _CLAIMS, fine, claimed)
    inner = np.s_[..., : factor * rows, : factor * columns]
    return np.ascontiguousarray(from_opponent(fine)[inner]), claimed[inner]


def _unit(padded: Floats) -> Floats:
    near = padded[:, coding.REACH - 1 : 1 - coding.REACH, coding.REACH - 1 : 1 - coding.REACH]
    down, across = (np.square(np.diff(near[:3], axis=axis)).sum(axis=0) for axis in (1, 2))
    power = (down[1:, 1:-1] + down[:-1, 1:-1] + across[1:-1, 1:] + across[1:-1, :-1]) / np.float32(4)
    power += np.square(near[3, 1:-1, 1:-1])
    for axis in (0, 1):
        power = scipy.ndimage.correlate1d(power, coding.UNIT_WINDOW, axis, mode="nearest")
    return np.asarray(np.sqrt(power) + np.float32(coding.LEAST_UNIT))


_SIDE, _DIFFERENCE_STEPS, _ERROR_STEPS = coding.REACH, coding.DIFFERENCE_STEPS, coding.ERROR_STEPS
_DETAIL_STEPS = coding.DETAIL_STEPS


@kernel("void(f4[:, :, ::1], f4[:, ::1], i8[:, ::1], u1[:, :, ::1])")
def _show(padded: Floats, unit: Floats, neighbours: NDArray[np.int64], shown: Bytes) -> None:
    rows, columns, count = shown.shape
    steps, lines = np.empty(columns, np.float32), np.full((count, columns), 128, np.uint8)
    low, high, middle = np.float32(0), np.float32(255), np.float32(128.5)
    for y in range(rows):
        for x in range(columns):
            steps[x] = np.float32(_DIFFERENCE_STEPS) / unit[y, x]
        for index in range(len(neighbours)):
            colour, down, across = neighbours[index]
            own, other = padded[colour, y + _SIDE, _SIDE:], padded[colour, y + _SIDE + down, _SIDE + across :]
            line = lines[index]
            for x in range(columns):
                line[x] = np.int32(min(max((other[x] - own[x]) * steps[x] + middle, low), high))
        own, line = padded[3, y + _SIDE, _SIDE:], lines[len(neighbours)]
        for x in range(columns):
            line[x] = np.int32(min(np.float32(_ERROR_STEPS) * own[x] / unit[y, x] + middle, high))
        for x in range(columns):
            for index in range(count):
                shown[y, x, index] = lines[index, x]


@kernel("void(u1[:, :, ::1], f4[:, ::1], f4[::1], f4[:, :, ::1], f4[:, ::1])")
def _join(answer: Bytes, unit: Floats, claims: Floats, fine: Floats, claimed: Floats) -> None:
    rows, columns = unit.shape
    factor = len(claimed) // rows
    for y in range(rows):
        for down in range(factor):
            for across in range(factor):
                for colour in range(len(fine)):
                    line, index = (
                        fine[colour, y * factor + down, across:],
                        (colour * factor + down) * factor + across,
                    )
                    for x in range(columns):
                        step = unit[y, x] * np.float32(1 / _DETAIL_STEPS)
                        line[x * factor] += (np.float32(answer[y, x, index]) - np.float32(128)) * step
                line, index = claimed[y * factor + down, across:], (3 * factor + down) * factor + across
                for x in range(columns):
                    line[x * factor] = unit[y, x] * claims[answer[y, x, index]]


@kernel("void(f4[:, :, ::1], f4[:, :, ::1], f4[:, :, ::1])")
def _flat_bounds(padded: Floats, low: Floats, high: Floats) -> None:
    """The least and the greatest level round each place, where it is flat: paper, ink, or a ground."""
    channels, rows, columns = low.shape
    lows, highs = np.empty(columns, np.int32), np.empty(columns, np.int32)
    for channel in range(channels):
        for y in range(rows):
            least, most = low[channel, y], high[channel, y]
            least[:], most[:], lows[:], highs[:] = np.inf, -np.inf, 0, 0
            for down in range(2 * _REACH + 1):
                for across in range(2 * _REACH + 1):
                    line = padded[channel, y + down, across:]
                    for x in range(columns):
                        least[x], most[x] = min(least[x], line[x]), max(most[x], line[x])
            for down in range(2 * _REACH + 1):
                for across in range(2 * _REACH + 1):
                    line = padded[channel, y + down, across:]
                    for x in range(columns):
                        lows[x] += line[x] == least[x]
                        highs[x] += line[x] == most[x]
            for x in range(columns):
                least[x] = least[x] if lows[x] >= _FEWEST_FLAT else np.float32(-np.inf)
                most[x] = most[x] if highs[x] >= _FEWEST_FLAT else np.float32(np.inf)
            own = padded[channel, y + _REACH, _REACH:]
            lows[:] = 0
            for down in range(_REACH - 1, _REACH + 2):
                for across in range(_REACH - 1, _REACH + 2):
                    line = padded[channel, y + down, across:]
                    for x in range(columns):
                        lows[x] += line[x] != own[x]
            for x in range(columns):
                if not lows[x]:  # All its neighbours are like it.
                    least[x] = most[x] = own[x]


@kernel("void(f4[:, :, ::1], f4[:, :, ::1], i8[::1], i8[::1], f4[:, :, ::1])")
def _hold(
    low: Floats, high: Floats, rows: NDArray[np.int64], columns: NDArray[np.int64], fine: Floats
) -> None:
    """Whatever passes a flat level is ringing."""
    for channel in range(len(fine)):
        for y in range(len(rows)):
            least, most, line = low[channel, rows[y]], high[channel, rows[y]], fine[channel, y]
            for x in range(len(columns)):
                line[x] = min(max(line[x], least[columns[x]]), most[columns[x]])
