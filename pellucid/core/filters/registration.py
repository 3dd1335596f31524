"""The translation from each frame to the next, by phase correlation."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pellucid.core.signal import Floats

# In cycles per sample. Finer detail is mostly noise, and without it a peak is smooth enough to be located.
_BAND = 0.17
# A peak counts if it stands this many standard deviations over the rest.
_SIGNIFICANT = 6.0
# What the steps before and after add to a peak's claim, so that two motions do not take turns.
_PERSISTENCE = 0.45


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


def _correlations(frames: Floats) -> Floats:
    height, width = frames.shape[1:]
    window = np.sqrt(np.outer(np.hanning(height), np.hanning(width)), dtype=np.float32)
    shape = (fft.next_fast_len(height, real=True), fft.next_fast_len(width, real=True))
    spectra = fft.rfft2((frames - frames.mean(axis=(1, 2), keepdims=True)) * window, shape)
    cross = spectra[1:] * spectra[:-1].conj()
    sizes = np.abs(cross)
    squares = np.add.outer(fft.fftfreq(shape[0]) ** 2, fft.rfftfreq(shape[1]) ** 2)
    # Frequencies that hold no more than noise are not raised to count as much as the others.
    sizes += 4 * sizes[:, shape[0] // 3 : -(shape[0] // 3), shape[1] // 3 :].mean() + np.float32(1e-30)
    cross *= np.exp(-squares / (2 * _BAND**2)).astype(np.float32) / sizes
    return np.asarray(fft.irfft2(cross, shape))


def _vertex(heights: Floats) -> float:
    """Of the Gaussian through three heights, from the middle one."""
    before, middle, after = np.log(np.maximum(heights, 1e-3 * heights[1]))
    return float(np.clip((after - before) / max(2 * (2 * middle - before - after), 1e-9), -1, 1))
