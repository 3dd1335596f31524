"""Whether a signal plainly has a fault. A false alarm is worse than a miss, so each test asks for much.

They look at a few planes, and at the middle of a large one, so they cost the same at any size.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.sampling import spread_out
from pellucid.core.gaps.filling import interpolate
from pellucid.core.noise import SIGMA_PER_MEDIAN
from pellucid.core.noise_model.impulses import RANGE_IN_SIGMAS, USUAL_THRESHOLD, find_impulses, ring_bounds
from pellucid.core.noise_model.residuals import pooled, repeated
from pellucid.core.noise_model.tile_sampling import as_planes
from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.signal import Floats, Signal

_LEAST_SIDE, _SIDE, _PLANES = 32, 512, 3
# Data of fewer values is counts or a drawing, whose lone samples are what it shows.
_FEWEST_VALUES = 40
# Impulses are a population of their own: of the samples that lie some way beyond their neighbours, this share
# lies twice as far. The tail of noise, speckle or a texture thins out much faster.
_GROSS_SHARE, _FEWEST_IMPULSES = 0.45, 12
# Those distances, in standard deviations of the surroundings, and the least in working units.
_DISTANCES, _LEAST_IMPULSE = (2, 4, 8), 0.08
_SURROUNDINGS, _CONFIRMED_SHARE = 8, 0.6
# Defects are scattered evenly, and so reach this share of the cells that chance would give them.
_LEAST_SCATTER, _SCATTER_CELLS = 0.75, 6
# Stripes agree by this correlation between so many bands across them, and any two by half of it,
_LEAST_AGREEMENT, _BANDS = 0.3, 4
# and are in most lines, unlike the slats of a fence: their median size is this share of a Gaussian's.
_LEAST_DENSITY = 0.7
# Unrelated lines give their curvatures a correlation of -2/3, and whatever optics have blurred far more.
_MOST_CORRELATION = -0.48
# In a comb, a line differs this many times more from its neighbours than from the lines beyond them.
_COMB_RATIO, _COMB_BLOCK, _LEAST_COMBED = 2.5, 8, 0.02
# In working units.
_FAINTEST = 0.004
# Steps between a codec's blocks are this many times those within them, along both axes.
_LEAST_BLOCKING, _CODEC_BLOCK = 1.2, 8
_CODEC_FRAMES = 16


@dataclass(frozen=True, eq=False)
class Sample:
    """Shaped (channels, planes, Y, X), with its gaps bridged."""

    values: Floats
    known: NDArray[np.bool_]
    step: float

    @classmethod
    def of(cls, signal: Signal) -> "Sample | None":
        if min(signal.shape[-2:]) < _LEAST_SIDE:
            return None
        planes = as_planes(signal.values, signal.ndim)
        where: Any = (np.sort(spread_out(planes.shape[1], _PLANES)), *_middle(signal))
        values = np.ascontiguousarray(planes[:, *where][np.sort(spread_out(len(planes), _PLANES))])
        if signal.certainty is None:
            return cls(values, np.ones(values.shape[1:], bool), signal.units.step)
        known = as_planes(signal.certainty, signal.ndim)[where] > 0
        if not known.any():
            return None
        return cls(interpolate(values, known.astype(np.float32)), known, signal.units.step)


def _middle(signal: Signal) -> list[slice]:
    starts = (max(length - _SIDE, 0) // 2 // _CODEC_BLOCK * _CODEC_BLOCK for length in signal.shape[-2:])
    return [slice(start, start + _SIDE) for start in starts]


def has_impulses(sample: Sample) -> bool:
    return any(_shows_impulses(channel, sample.known, sample.step) for channel in sample.values)


def _shows_impulses(planes: Floats, known: NDArray[np.bool_], step: float) -> bool:
    low, high = np.array([*map(ring_bounds, planes)]).swapaxes(0, 1)
    whole: Any = (..., *(slice(side // _SURROUNDINGS * _SURROUNDINGS) for side in planes.shape[1:]))
    # On a ground that is quite black, a lone bright sample may be a photon.
    excess = (np.abs(planes - np.clip(planes, low, high)) * (known & (low > planes.min())))[whole]
    variation = repeated(pooled((high - low)[whole], _SURROUNDINGS), _SURROUNDINGS) / RANGE_IN_SIGMAS
    distances = excess / np.maximum(variation, max(step, _FAINTEST))
    for distance in _DISTANCES:
        gross = (distances > 2 * distance) & (excess > _LEAST_IMPULSE)
        count = np.count_nonzero(gross)
        if count >= _FEWEST_IMPULSES and count - count**0.5 >= _GROSS_SHARE * np.sum(distances > distance):
            break
    else:
        return False
    if len(np.unique(planes[:, ::2, ::2])) < _FEWEST_VALUES:
        return False
    # Stars are as far out, but have wings.
    confirmed = np.array(
        [find_impulses(*plane, USUAL_THRESHOLD, step) for plane in zip(planes, known, strict=True)]
    )
    gross &= confirmed[whole]
    if np.count_nonzero(gross) < _CONFIRMED_SHARE * count:
        return False
    places = np.argwhere(gross.any(axis=0))
    cells = len(np.unique(places * _SCATTER_CELLS // gross.shape[1:], axis=0))
    by_chance = _SCATTER_CELLS**2 * (1 - (1 - _SCATTER_CELLS**-2) ** len(places))
    return bool(cells >= _LEAST_SCATTER * by_chance)


@progress.uncounted()
def striped_directions(sample: Sample) -> list[str]:
    views = {"columns": sample.values, "rows": sample.values.swapaxes(-1, -2)}
    shown = parallel_map(lambda view: any(map(_shows_columns, view)), list(views.values()))
    return list(itertools.compress(views, shown))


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
    rows, columns = (
        (planes.shape[-2] - 4) // _COMB_BLOCK * _COMB_BLOCK,
        planes.shape[-1] // _COMB_BLOCK * _COMB_BLOCK,
    )
    lines = [planes[..., start : start + rows, :columns] for start in range(5)]
    near, far = (
        pooled(np.square(lines[2] - (lines[2 - reach] + lines[2 + reach]) / 2), _COMB_BLOCK)
        for reach in (1, 2)
    )
    return np.asarray(near / 4 * (near > _COMB_RATIO**2 * far + (4 * _FAINTEST) ** 2))


def is_combed(sample: Sample, *, moving: bool) -> bool:
    """In part of the picture, unlike a raster. If `moving`, at other places in each frame."""
    combed = combs(sample.values.mean(axis=0)) > 0
    if moving:
        combed &= ~combed.all(axis=0)
    return bool(_LEAST_COMBED < combed.mean() < 0.7)


def block_steps(signal: Signal) -> float:
    """The RMS of the steps that a codec has left between its blocks, or 0 if they do not show.

    Blocks move on with the scene, but what each frame adds to the last lies on the codec's grid.
    """
    first = max(signal.shape[0] - _CODEC_FRAMES, 0) // 2
    frames = signal.values[:, first : first + _CODEC_FRAMES, *_middle(signal)].mean(axis=0)
    between, within = _steps_by_phase(np.diff(frames, axis=0))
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
