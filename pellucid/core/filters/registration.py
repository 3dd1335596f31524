"""The translation from each frame to the next, by phase correlation and then by the gradient."""

import numpy as np
import scipy
from numpy.typing import NDArray

from pellucid.core.filters.delays import DELAY, delay
from pellucid.core.signal import Floats

# In cycles per sample. Finer detail is mostly noise, and without it a peak is smooth enough to be located.
_BAND = 0.17
# A peak counts if it stands this many standard deviations over the rest.
_SIGNIFICANT = 6.0
# What the steps before and after add to a peak's claim, so that two motions do not take turns.
_PERSISTENCE = 0.45
# A step is refined on this many blocks along each side. Their rims are spoilt by shifting and smoothing.
_BLOCKS, _BLOCK, _RIM = 4, 72, 8
# A greater correction, in samples, is no refinement.
_LARGEST_CORRECTION = 0.6
# A phase is judged on so many lines. It counts if the places go round, and it explains most of the sharpness.
_JUDGED_LINES, _LEAST_SPREAD, _MOST_UNEXPLAINED = 64, 0.2, 0.5


def find_steps(frames: Floats) -> NDArray[np.float64]:
    """Along y and x, shaped (frames - 1, 2). NaN where nothing tells."""
    surfaces = _correlations(frames)
    claims = surfaces.copy()
    claims[1:] += _PERSISTENCE * surfaces[:-1]
    claims[:-1] += _PERSISTENCE * surfaces[1:]
    sides, steps = np.array(surfaces.shape[1:]), np.full((len(surfaces), 2), np.nan)
    for surface, claim, step in zip(surfaces, claims, steps, strict=True):
        peak = np.array(np.unravel_index(claim.argmax(), claim.shape))
        around = surface[np.ix_(*((peak[:, None] + np.arange(-2, 3)) % sides[:, None]))]
        y, x = np.add(np.unravel_index(around[1:-1, 1:-1].argmax(), (3, 3)), 1)
        if around[y, x] > _SIGNIFICANT * surface.std():
            fractions = _vertex(around[y - 1 : y + 2, x]), _vertex(around[y, x - 1 : x + 2])
            step[:] = (peak + (y - 2, x - 2) + sides // 2) % sides - sides // 2 + fractions
    return steps


def refine_step(before: Floats, after: Floats, step: NDArray[np.float64]) -> NDArray[np.float64]:
    """A peak lies a few hundredths of a sample off, which adds up over frames (Lucas and Kanade 1981)."""
    whole = np.rint(step).astype(np.int64) - DELAY
    room = np.subtract(before.shape, _BLOCK + np.abs(whole))
    if room.min() < 0:
        return step
    corners = np.maximum(-whole, 0) + np.linspace(0, room, _BLOCKS).astype(np.int64)
    places = [(y, x) for y in corners[:, 0] for x in corners[:, 1]]
    first, second = (
        np.concatenate(
            [frame[y + down : y + down + _BLOCK, x + across : x + across + _BLOCK] for y, x in places]
        )
        for frame, (down, across) in ((before, (0, 0)), (after, whole))
    )
    delay(first, *(step - whole - DELAY))
    mean, change = (
        _smoothed(part).reshape(-1, _BLOCK, _BLOCK)
        for part in (np.float32(0.5) * (first + second), first - second)
    )
    inner = np.s_[..., _RIM:-_RIM, _RIM:-_RIM]
    slopes = np.stack(np.gradient(mean, axis=(1, 2)), 1)[inner].reshape(len(mean), 2, -1)
    misfit = change[inner].reshape(len(mean), -1, 1)
    # A block in which something else moves has little say.
    energy = np.square(misfit).mean(axis=(1, 2), keepdims=True) + np.float32(1e-30)
    weighted = slopes * np.minimum(np.median(energy) / energy, 1) ** 2
    normal, right = (
        (weighted @ part).sum(axis=0, dtype=np.float64) for part in (slopes.swapaxes(1, 2), misfit)
    )
    correction = np.linalg.lstsq(normal, right[:, 0], 1e-3)[0]
    return step + correction if np.abs(correction).max() < _LARGEST_CORRECTION else step


def sharpest_phase(frames: Floats, places: NDArray[np.float64]) -> NDArray[np.float64]:
    """Along y and x, the fraction of a sample at which the frames at these places are sharpest, or else 0.

    A clip that was panned or steadied by interpolation is sharpest where it met the grid of its source.
    """
    rows = frames[:, :: -(-frames.shape[1] // _JUDGED_LINES)]
    columns = frames[:, :, :: -(-frames.shape[2] // _JUDGED_LINES)].swapaxes(1, 2)
    phases = np.zeros(2)
    for axis, lines in enumerate((columns, rows)):
        sharpness = np.square(np.diff(lines, 2)).mean(axis=(1, 2), dtype=np.float64)
        angles = 2 * np.pi * places[:, axis]
        terms = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
        (_, even, odd), misfit, _, spread = np.linalg.lstsq(terms, sharpness)
        is_told = len(misfit) and spread[-1] > _LEAST_SPREAD * spread[0]
        if is_told and misfit[0] < _MOST_UNEXPLAINED * len(angles) * sharpness.var():
            phases[axis] = np.arctan2(odd, even) / (2 * np.pi)
    return phases


def _smoothed(plane: Floats) -> Floats:
    for axis in (0, 1):
        plane = scipy.ndimage.correlate1d(plane, np.array([1, 4, 6, 4, 1]) / 16, axis)
    return plane


def _correlations(frames: Floats) -> Floats:
    height, width = frames.shape[1:]
    window = np.sqrt(np.outer(np.hanning(height), np.hanning(width)), dtype=np.float32)
    shape = (scipy.fft.next_fast_len(height, real=True), scipy.fft.next_fast_len(width, real=True))
    spectra = scipy.fft.rfft2((frames - frames.mean(axis=(1, 2), keepdims=True)) * window, shape)
    cross = spectra[1:] * spectra[:-1].conj()
    sizes = np.abs(cross)
    squares = np.add.outer(scipy.fft.fftfreq(shape[0]) ** 2, scipy.fft.rfftfreq(shape[1]) ** 2)
    # Frequencies that hold no more than noise are not raised to count as much as the others.
    sizes += 4 * sizes[:, shape[0] // 3 : -(shape[0] // 3), shape[1] // 3 :].mean() + np.float32(1e-30)
    cross *= np.exp(-squares / (2 * _BAND**2)).astype(np.float32) / sizes
    return np.asarray(scipy.fft.irfft2(cross, shape))


def _vertex(heights: Floats) -> float:
    """Of the Gaussian through three heights, from the middle one."""
    before, middle, after = np.log(np.maximum(heights, 1e-3 * heights[1]))
    return float(np.clip((after - before) / max(2 * (2 * middle - before - after), 1e-9), -1, 1))
