"""Where a signal seems to have a fault, the parameters of the step that would mend it. The check decides.

The searches read windows from all over the signal, so they cost the same at any size.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from pellucid.core.certainty import PLAINLY_VISIBLE
from pellucid.core.filters.sampling import spread_out
from pellucid.core.gaps.filling import interpolate
from pellucid.core.noise import SIGMA_PER_MEDIAN
from pellucid.core.noise_model.impulses import RANGE_IN_SIGMAS, USUAL_THRESHOLD, find_impulses, ring_bounds
from pellucid.core.noise_model.residuals import pooled, repeated
from pellucid.core.noise_model.tile_sampling import TILE_SIDE, Tiles, as_planes
from pellucid.core.repairs import waves
from pellucid.core.signal import Floats, Signal

Params = dict[str, Any] | None

# Each search reads about this many positions, of at most so many channels.
_LEAST_SIDE, _POSITIONS, _CHANNELS = 32, 1 << 18, 3
# Data of fewer values is counts or a drawing, whose lone samples are what it shows.
_FEWEST_VALUES = 40
# So are those of a photomultiplier: over this share of all samples, nearly all bright, and of any height.
_MANY, _ONE_SIDED = 0.01, 0.9
# Impulses are a population of their own: of the samples that lie some way beyond their neighbours, this share
# lies twice as far. The tail of noise, speckle or a texture thins out much faster.
_GROSS_SHARE, _FEWEST_IMPULSES = 1 / 3, 12
# Those distances, in standard deviations of the surroundings, and the least in working units.
_DISTANCES, _LEAST_IMPULSE = (2, 3, 4, 6, 8), 0.08
_SURROUNDINGS, _CONFIRMED_SHARE = 8, 0.6
# A wave's power is this many times that of the frequencies round it, in most windows of this side.
_LEAST_PROMINENCE, _WAVE_SIDE = 40, 256
# Stripes agree by this correlation between so many bands across a stretch, and any two by half of it,
_LEAST_AGREEMENT, _BANDS, _STRETCH = 0.3, 4, 512
# and are in most lines, unlike the slats of a fence: their median size is this share of a Gaussian's.
_LEAST_DENSITY = 0.7
# Unrelated lines give their curvatures a correlation of -2/3, and whatever optics have blurred far more.
_MOST_CORRELATION = -0.48
# In a comb, a line differs this many times more from its neighbours than from the lines beyond them.
_COMB_RATIO, _COMB_BLOCK, _LEAST_COMBED = 2.5, 8, 0.02
# Its correlation with the next frame's is under this.
_MOST_LASTING = 0.5
# In working units.
_FAINTEST = 0.004
# Steps between a codec's blocks are this many times those within them, along both axes.
_LEAST_BLOCKING, _CODEC_BLOCK = 1.2, 8


def _windows(signal: Signal, size: int = 2 * TILE_SIDE, frames: int = 1) -> Tiles:
    """They lie side by side, on the grid of a codec's blocks, and have so many `frames` left."""
    shape = tuple(min(size, length // 8 * 8) for length in signal.shape[-2:])
    tops, lefts = (
        np.unique(np.minimum(np.arange(0, length - side // 2, side), (length - side) // 8 * 8))
        for side, length in zip(shape, signal.shape[-2:], strict=True)
    )
    counts = (math.prod(signal.shape[:-2]) - frames + 1, len(tops), len(lefts))
    chosen = spread_out(math.prod(counts), max(_POSITIONS // math.prod(shape), _BANDS))
    planes, rows, columns = np.unravel_index(chosen, counts)
    return Tiles(shape, planes, tops[rows], lefts[columns])


def _read(signal: Signal, windows: Tiles) -> tuple[Floats, Floats]:
    """As (channels, windows, Y, X) with the gaps bridged, and 1 where a sample is known."""
    planes = as_planes(signal.values, signal.ndim)
    values = np.array([windows.of(planes[index]) for index in spread_out(len(planes), _CHANNELS)])
    if signal.certainty is None:
        return values, np.ones(values.shape[1:], np.float32)
    known = (windows.of(as_planes(signal.certainty, signal.ndim)) > 0).astype(np.float32)
    return interpolate(values, known) if known.any() else values, known


def _is_searchable(signal: Signal) -> bool:
    return min(signal.shape[-2:]) >= _LEAST_SIDE


def impulses(signal: Signal) -> Params:
    if not _is_searchable(signal):
        return None
    values, known = _read(signal, _windows(signal))
    strips = values.reshape(len(values), -1, values.shape[-1])
    found = (_shows_impulses(strip, known.reshape(strip.shape) > 0, signal.units.step) for strip in strips)
    return {} if any(found) else None


def _shows_impulses(plane: Floats, known: Any, step: float) -> bool:
    low, high = ring_bounds(plane)
    # On a ground that is quite black, a lone bright sample may be a photon.
    excess = np.abs(plane - np.clip(plane, low, high)) * (known & (low > plane.min()))
    variation = repeated(pooled(high - low, _SURROUNDINGS), _SURROUNDINGS) / RANGE_IN_SIGMAS
    distances = excess / np.maximum(variation, max(step, _FAINTEST))
    for distance in _DISTANCES:
        gross = (distances > 2 * distance) & (excess > _LEAST_IMPULSE)
        count = np.count_nonzero(gross)
        if count >= _FEWEST_IMPULSES and count - count**0.5 >= _GROSS_SHARE * np.sum(distances > distance):
            break
    else:
        return False
    is_light = count > _MANY * plane.size and np.mean(plane[gross] > high[gross]) > _ONE_SIDED
    are_photons = is_light and len(np.unique(plane[gross])) >= _FEWEST_VALUES
    if are_photons or len(np.unique(plane[::2, ::2])) < _FEWEST_VALUES:
        return False
    # Stars are as far out, but have wings.
    return bool(
        np.sum(gross & find_impulses(plane, known, USUAL_THRESHOLD, step)) >= _CONFIRMED_SHARE * count
    )


def interference(signal: Signal) -> Params:
    """A slanted wave that is plain to see. Many scanners leave a fainter one."""
    if min(signal.shape[-2:]) < waves.LEAST_SIDE:
        return None
    side = TILE_SIDE if signal.is_survey else _WAVE_SIDE
    planes = _read(signal, _windows(signal, side))[0][-1]
    if not len(planes := planes[np.ptp(planes, axis=(1, 2)) > 0]):
        return None
    taper = np.outer(*map(np.hanning, planes.shape[1:])).astype(np.float32)
    spectra = np.abs(scipy.fft.rfft2((planes - planes.mean(axis=(1, 2), keepdims=True)) * taper))
    amplitudes = np.sort(spectra, axis=0)[len(planes) // 4] * (2 / taper.sum())
    floor = np.exp(scipy.ndimage.uniform_filter(np.log(amplitudes + 1e-20), 9, mode=("wrap", "mirror")))
    # The window spreads a wave's power over 9 bins, and makes it 9/4 times as much.
    sizes = 2 * np.sqrt(np.abs(scipy.ndimage.uniform_filter(np.square(amplitudes), 3)))
    is_peak = (sizes > PLAINLY_VISIBLE) & (amplitudes > _LEAST_PROMINENCE**0.5 * floor)
    is_peak[:4, :4] = is_peak[-3:, :4] = False  # So few periods are shading.
    return {"direction": "none"} if is_peak[2:-1, 2:].any() else None


def stripes(signal: Signal) -> Params:
    if not _is_searchable(signal):
        return None
    found = [name for name in ("columns", "rows") if any(map(_shows_columns, _bands(signal, name)))]
    return {"direction": found[0] if len(found) == 1 else "both", "waves": False} if found else None


def _bands(signal: Signal, direction: str) -> list[Floats]:
    """For each channel and each stretch of the lines: (planes, some places along them, lines)."""

    def turned(array: Floats) -> Floats:
        planes = as_planes(array, signal.ndim)
        return planes.swapaxes(-1, -2) if direction == "rows" else planes

    planes = turned(signal.values)
    chosen, count = spread_out(planes.shape[1], _CHANNELS), planes.shape[-1]
    along = spread_out(planes.shape[-2], max(_POSITIONS // (len(chosen) * count), _LEAST_SIDE))
    values = np.array([planes[index][chosen[:, None], along] for index in spread_out(len(planes), _CHANNELS)])
    if signal.certainty is not None and (known := turned(signal.certainty)[chosen[:, None], along] > 0).any():
        values = interpolate(values, known.astype(np.float32))
    return [stretch for channel in values for stretch in np.array_split(channel, -(-count // _STRETCH), -1)]


def _shows_columns(planes: Floats) -> bool:
    curvature = np.diff(planes, 2, axis=-1)
    bands = np.array([np.median(band, axis=(0, 1)) for band in np.array_split(curvature, _BANDS, axis=1)])
    pattern = bands.mean(axis=0)
    typical = SIGMA_PER_MEDIAN * float(np.median(np.abs(pattern)))
    if typical < _FAINTEST or typical < _LEAST_DENSITY * pattern.std():
        return False
    # All frequencies count alike: a grating agrees with itself at only a few.
    spectra = np.fft.rfft(bands * np.hanning(len(pattern)))
    spectra /= np.sqrt(np.mean(np.abs(spectra) ** 2, axis=0)) + 1e-30
    agreements = [np.mean(one * other.conj()).real for one, other in itertools.combinations(spectra, 2)]
    neighbours = np.mean(pattern[1:] * pattern[:-1]) / np.mean(pattern**2)
    return bool(
        min(np.mean(agreements), 2 * min(agreements)) > _LEAST_AGREEMENT and neighbours < _MOST_CORRELATION
    )


def combs(planes: Floats) -> Floats:
    """For blocks of (..., Y, X): the variance of the comb between the fields, or 0 where there is none."""
    near, far = (pooled(np.square(_teeth(planes, reach)), _COMB_BLOCK) for reach in (1, 2))
    return np.asarray(near / 4 * (near > _COMB_RATIO**2 * far + (4 * _FAINTEST) ** 2))


def _teeth(planes: Floats, reach: int) -> Floats:
    """In whole blocks: how far each line is from the two that lie so far from it."""
    rows, columns = (side // _COMB_BLOCK * _COMB_BLOCK for side in (planes.shape[-2] - 4, planes.shape[-1]))
    above, own, below = (planes[..., start : start + rows, :columns] for start in (2 - reach, 2, 2 + reach))
    return own - (above + below) / 2


def interlacing(signal: Signal) -> Params:
    if signal.axes != "TYX" or not signal.settled_for_all("combed", lambda: is_combed(signal)):
        return None
    return {"layout": "woven"}


def is_combed(signal: Signal) -> bool:
    """In part of the picture, unlike a raster. In a clip it moves on, unlike lines that are out of step."""
    if not _is_searchable(signal):
        return False
    windows = _windows(signal, frames=signal.ndim - 1)
    planes = _read(signal, windows)[0].mean(axis=0)
    found = combs(planes) > 0
    is_partly_combed = bool(_LEAST_COMBED < found.mean() < 0.7)
    if signal.ndim == 2 or not is_partly_combed:
        return is_partly_combed
    later = _read(signal, replace(windows, planes=windows.planes + 1))[0].mean(axis=0)
    now, then = (_teeth(each, 1)[repeated(found, _COMB_BLOCK)] for each in (planes, later))
    return bool(np.sum(now * then) < _MOST_LASTING * np.sqrt(np.sum(now * now) * np.sum(then * then)))


def block_steps(signal: Signal) -> float:
    """The RMS of the steps that a codec has left between its blocks, or 0 if they do not show.

    Blocks move on with the scene, but what each frame adds to the last lies on the codec's grid.
    """
    if not _is_searchable(signal):
        return 0.0
    windows = _windows(signal, frames=2)
    frames, later = (
        _read(signal, replace(windows, planes=windows.planes + lag))[0].mean(axis=0) for lag in (0, 1)
    )
    between, within = _steps_by_phase(later - frames)
    if not np.all(between > np.maximum(_LEAST_BLOCKING * within, _FAINTEST)):
        return 0.0
    # Motion swells the changes, and not the frames' own steps.
    excesses = np.mean(between**2 - within**2), np.max(np.diff(_steps_by_phase(frames)[::-1] ** 2, axis=0))
    return float(np.sqrt(max(min(excesses), 0)))


def _steps_by_phase(planes: Floats) -> Floats:
    """The typical step between blocks, and the greatest at any place within them, along each axis."""
    found = []
    for lines in (planes, planes.swapaxes(-1, -2)):
        steps = np.abs(np.diff(lines, axis=-1))
        # Strong edges fall anywhere, and would drown the rest.
        steps = np.minimum(steps, np.quantile(steps[:, ::7], 0.9)).mean(axis=(0, 1))
        phases = np.median(
            steps[: len(steps) // _CODEC_BLOCK * _CODEC_BLOCK].reshape(-1, _CODEC_BLOCK), axis=0
        )
        found.append((phases[-1], phases[:-1].max()))
    return np.transpose(found)
