"""Periodic interference: a slanted plane wave of one amplitude and phase all over a scene.

A fence or a weave has harmonics, bends and ends somewhere, and fringes are the scene itself. So a wave counts
only if it is alone, is the same in every part of the plane, and is weaker than what lies under it.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.runtime.jit import kernel
from pellucid.core.signal import Floats

Complexes = NDArray[np.complex128]

LEAST_SIDE, _SURVEYED_SIDE, _PARTS = 48, 512, 4
# A part counts if it has this share of the best one's known samples.
_LEAST_KNOWN = 0.25
# More waves than this are the lattice of a pattern.
_MOST_WAVES, _MOST_PEAKS = 3, 8
# Noise exceeds this many times the median power round a frequency in none of a million.
_LEAST_PROMINENCE = 40
# Fewer periods than this across the survey may be shading.
_FEWEST_PERIODS = 8
# The typical part's amplitude differs from the whole's by at most this share, and the worst one's by twice.
_MOST_UNEVEN = 0.3
# A harmonic's share of the wave's amplitude, and all waves' share of the plane's variance.
_MOST_HARMONIC, _MOST_VARIANCE = 0.12, 0.3
# In working units: about one 8-bit level.
_FAINTEST = 0.004
# A wave nearer to an axis than this may be a raster or a ribbed wall, and is left to the search for stripes.
_LEAST_SLANT = 0.04


@dataclass(frozen=True)
class Wave:
    """The real part of amplitude exp(2 pi i (frequency . position))."""

    #: In cycles per sample, along Y and X.
    frequency: tuple[float, float]
    amplitude: complex
    #: The variance of the amplitude.
    doubt: float

    def on(self, shape: tuple[int, ...]) -> Floats:
        down, across = _carriers(self.frequency, shape)
        down = self.amplitude * down.conj()
        return np.asarray(np.outer(down.real, across.real) + np.outer(down.imag, across.imag), np.float32)


def find_waves(plane: Floats, weights: Floats | None) -> list[Wave]:
    """Strongest first. Samples of weight 0 do not count."""
    if min(plane.shape) < LEAST_SIDE or (weights is not None and not weights.any()):
        return []
    waves: list[Wave] = []
    most = _MOST_VARIANCE * float(plane[::3, ::3].var())
    region = _best_known(plane.shape, weights, 2 * _SURVEYED_SIDE)
    is_large = plane.size > 2 * plane[region].size
    for frequency in _peaks(plane, weights):
        # A wave is the same all over, so one region of a large plane turns most peaks down.
        if is_large and not _fitted(plane[region], None if weights is None else weights[region], frequency):
            continue
        wave = _fitted(plane, weights, frequency)
        if wave is not None:
            waves.append(wave)
            plane = plane - wave.on(plane.shape)
    is_scene = len(waves) > _MOST_WAVES or sum(abs(wave.amplitude) ** 2 / 2 for wave in waves) > most
    return [] if is_scene else waves


def _carriers(frequency: tuple[float, ...], shape: tuple[int, ...]) -> list[Complexes]:
    return [
        np.exp(-2j * np.pi * part * np.arange(length)) for part, length in zip(frequency, shape, strict=True)
    ]


def _best_known(shape: tuple[int, ...], weights: Floats | None, side: int) -> tuple[slice, ...]:
    """The square in the middle, or at a border if more is known there."""
    starts = ([(spare := max(length - side, 0)) // 2, 0, spare] for length in shape)
    squares = [tuple(slice(at, at + side) for at in corner) for corner in itertools.product(*starts)]
    return squares[0] if weights is None else max(squares, key=lambda square: weights[square][::8, ::8].sum())


def _peaks(plane: Floats, weights: Floats | None) -> list[tuple[float, float]]:
    """Prominent frequencies of one region of the plane, placed between bins."""
    region = _best_known(plane.shape, weights, _SURVEYED_SIDE)
    part = plane[region]
    window = np.outer(*map(np.hanning, part.shape)).astype(np.float32) * (
        1 if weights is None else weights[region]
    )
    if not window.any():
        return []
    power = np.square(
        np.abs(scipy.fft.fft2((part - np.average(part, weights=window)) * window))
    ) + np.float32(1e-20)
    logs, (height, width) = np.log(power), part.shape
    floor = np.exp(scipy.ndimage.uniform_filter(logs, 15, mode="wrap"))
    rows, columns = np.nonzero(power > _LEAST_PROMINENCE * floor)
    around = [logs[(rows + y) % height, (columns + x) % width] for y in (-1, 0, 1) for x in (-1, 0, 1)]
    y, x = scipy.fft.fftfreq(height, 1 / height)[rows], scipy.fft.fftfreq(width, 1 / width)[columns]
    usable = (around[4] >= np.max(around, axis=0)) & (np.hypot(y, x) >= _FEWEST_PERIODS)
    usable &= (columns <= width // 2) & ((columns % (width / 2) > 0) | (rows <= height // 2))
    chosen = np.flatnonzero(usable)[np.argsort(-around[4][usable])][:_MOST_PEAKS]

    def between(before: int, after: int) -> Floats:
        low, top, high = (around[index][chosen] for index in (before, 4, after))
        return np.asarray((high - low) / (2 * np.maximum(2 * top - low - high, 1e-6)))

    down, across = (y[chosen] + between(1, 7)) / height, (x[chosen] + between(3, 5)) / width
    return list(zip(down.tolist(), across.tolist(), strict=True))


def _amplitudes(plane: Floats, weights: Floats | None, frequency: tuple[float, ...], parts: int) -> Complexes:
    """In each of parts by parts overlapping windows. NaN where little of one is known."""
    windows = []
    for length in plane.shape:
        offsets = (np.arange(length) + 0.5) / length * (parts + 1) - np.arange(1, parts + 1)[:, None]
        windows.append(np.cos(np.pi / 2 * offsets.clip(-1, 1)) ** 2)
    down, across = (
        window * carrier for window, carrier in zip(windows, _carriers(frequency, plane.shape), strict=True)
    )

    def summed(array: Floats, rows: NDArray[Any], columns: NDArray[Any]) -> Complexes:
        sums = np.empty((len(array), len(columns)), np.complex128)
        _sum_rows(np.ascontiguousarray(array), np.array([columns.real, columns.imag], np.float32), sums)
        return np.asarray(np.einsum("iy,yj->ij", rows, sums))

    if weights is None:
        return np.asarray(
            2 * summed(plane, down, across) / np.outer(*(window.sum(axis=1) for window in windows))
        )
    centred = (plane - np.float32(np.average(plane, weights=weights))) * weights
    totals = summed(weights, *windows).real
    amplitudes = 2 * summed(centred, down, across) / np.maximum(totals, 1e-6)
    return np.where(totals >= _LEAST_KNOWN * totals.max(), amplitudes, np.nan)


@kernel("void(f4[:, ::1], f4[:, :, ::1], c16[:, ::1])")
def _sum_rows(plane: Floats, windows: Floats, sums: Complexes) -> None:
    """Each row under each window. The windows' real parts come first, and then their imaginary ones."""
    for y in range(len(plane)):
        row = plane[y]
        for index in range(sums.shape[1]):
            cosines, sines, real, imaginary = (
                windows[0, index],
                windows[1, index],
                np.float32(0),
                np.float32(0),
            )
            for x in range(len(row)):
                real += row[x] * cosines[x]
                imaginary += row[x] * sines[x]
            sums[y, index] = complex(real, imaginary)


def _fitted(plane: Floats, weights: Floats | None, frequency: tuple[float, float]) -> Wave | None:
    steps = np.array(plane.shape) / (_PARTS + 1)
    for _ in range(2):  # What is left of the frequency shows as a turn from part to part.
        parts = _amplitudes(plane, weights, frequency, _PARTS)
        turns = [np.angle(np.nansum(each[1:] * each[:-1].conj())) for each in (parts, parts.T)]
        down, across = np.add(frequency, np.divide(turns, 2 * np.pi * steps)).tolist()
        frequency = (down, across)
    parts = _amplitudes(plane, weights, frequency, _PARTS)
    parts = parts[~np.isnan(parts)]
    amplitude = complex(parts.mean())
    size, strays = abs(amplitude), np.abs(parts - amplitude)
    if size < _FAINTEST or np.median(strays) > _MOST_UNEVEN * size or strays.max() > 2 * _MOST_UNEVEN * size:
        return None
    # A pattern of period 2 is its own mirror image, and is left to the stripes and the mosaic.
    is_own_image = np.abs(np.sin(2 * np.pi * np.array(frequency))).max() < 2 * np.pi / steps.min()
    if is_own_image or min(abs(down), abs(across)) < _LEAST_SLANT * max(abs(down), abs(across)):
        return None
    for order in (2, 3):
        harmonic = _amplitudes(plane, weights, (order * down, order * across), _PARTS)
        beyond_chance = abs(np.nanmean(harmonic)) - 3 * np.nanstd(harmonic) / _PARTS
        if beyond_chance > _MOST_HARMONIC * size:
            return None
    return Wave(frequency, amplitude, float(np.mean(strays**2)) / _PARTS)
