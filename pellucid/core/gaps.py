"""Signals with gaps: a cheap interpolation, the best fill, and denoising that takes certainty into account.

Values are shaped (channels, *positions) unless said otherwise. Some certainty must be above 0.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from pellucid.core import progress
from pellucid.core.kriging import krige
from pellucid.core.multiscale import denoise
from pellucid.core.noise import Noise
from pellucid.core.resample import enlarge, shrink
from pellucid.core.scenes import find_scenes
from pellucid.core.signal import Floats

#: A sample is trusted as it is when its certainty is at least this share of the typical one.
TRUSTED = 0.5
# A sample with less than this share of a trusted one's certainty would only get in the way of better ones.
_NEGLIGIBLE = 0.02
# A coarse sample is trusted fully once this share of those under it are.
_FULL_SUPPORT = 0.5


def typical_certainty(certainty: Floats) -> float:
    """The mean certainty, weighted by itself, so that gaps and near-gaps do not count."""
    best = certainty.max()
    relative = certainty / best
    return float(best * np.square(relative).sum(dtype=np.float64) / relative.sum(dtype=np.float64))


def trust(certainty: Floats, trusted: float = TRUSTED) -> Floats:
    """Weights that are 1 from `trusted` times the typical certainty on, and fall to 0 below it."""
    level = np.float32(trusted * typical_certainty(certainty))
    weights = np.divide(certainty, level, out=(certainty > 0).astype(np.float32), where=certainty < level)
    return np.asarray(weights * (weights >= _NEGLIGIBLE))


def interpolate(values: Floats, certainty: Floats, spacing: Sequence[float] | None = None) -> Floats:
    """Normalized averaging from coarse to fine: cheap, smooth, and within the range of the known values."""
    return _average(values, trust(certainty), spacing or [1.0] * certainty.ndim)


def _average(values: Floats, weights: Floats, spacing: Sequence[float]) -> Floats:
    if weights.min() == 1:
        return values.copy()
    finest = min(step for step, length in zip(spacing, weights.shape, strict=True) if length > 1)
    factors = [
        1 + (length > 1 and step < 1.5 * finest) for step, length in zip(spacing, weights.shape, strict=True)
    ]
    support = shrink(weights, factors)
    means = shrink(weights * values, [1, *factors])
    means /= np.maximum(support, np.float32(1e-30))
    support = np.minimum(support / np.float32(min(_FULL_SUPPORT, support.max())), 1)
    coarse = _average(means, support, [step * factor for step, factor in zip(spacing, factors, strict=True)])
    return np.asarray(weights * values + (1 - weights) * enlarge(coarse, [1, *factors], values.shape))


def fill_gaps(
    values: Floats,
    certainty: Floats,
    spacing: Sequence[float] | None = None,
    *,
    trusted: float = TRUSTED,
    quick: bool = False,
) -> tuple[Floats, Floats]:
    """The best estimate of what is missing or doubtful, and its expected squared error, which is 0 elsewhere.

    It follows edges, ridges and motion, and stays within the range of the known values. `quick` takes a
    third of the time and loses up to 1 dB.
    """
    weights = trust(certainty, trusted)
    filled, variance = krige(values, weights, spacing or [1.0] * weights.ndim, quick=quick)
    for channel, given in zip(filled, values, strict=True):
        known = given[weights > 0]
        np.clip(channel, known.min(), known.max(), out=channel)
    return filled, variance


def scenes_with_gaps(frames: Floats, certainty: Floats | None, noise: Noise) -> list[slice]:
    """As `find_scenes` for one channel, but no gap passes for a cut, and every scene has known samples."""
    if certainty is None:
        return find_scenes(frames, noise)
    weights, factors = trust(certainty), [1] * (frames.ndim - 2) + [2, 2]
    shown = np.flatnonzero(weights.reshape(len(frames), -1).any(axis=1))
    support = shrink(weights, factors)[shown]
    means = shrink(weights * frames, factors)[shown] / np.maximum(support, np.float32(1e-30))
    # What a frame lacks is taken to be as it was last seen, or else as it will first be seen.
    seen = np.where(support > 0, np.arange(len(shown)).reshape(-1, *[1] * (frames.ndim - 1)), -1)
    latest = np.maximum(np.maximum.accumulate(seen), np.argmax(support > 0, axis=0))
    scenes = find_scenes(np.take_along_axis(means, latest, axis=0), noise)
    cuts = [int(shown[scene.start - 1] + shown[scene.start]) // 2 + 1 for scene in scenes[1:]]
    return [slice(start, stop) for start, stop in itertools.pairwise([0, *cuts, len(frames)])]


def denoise_uncertain(
    noisy: Floats, certainty: Floats, noise: Noise, values: Floats, variance: Floats
) -> None:
    """As `denoise` for one component, where a sample of certainty c has 1 / c times the noise variance."""
    typical = typical_certainty(certainty)
    noise = noise.scaled(max(typical, 1e-12) ** -0.5)
    share = np.sqrt(np.minimum(certainty / np.float32(typical), 1))
    with progress.stage(0, 0.5):
        guess, doubt = fill_gaps(noisy[None], certainty)
    values[...] = guess[0]
    with progress.stage(0.5, 1):
        progress.steps(
            range(2), lambda _: denoise(values + share * (noisy - values), noise, values, variance)
        )
    variance += doubt[0] * (1 - share)


def _interpolate(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    filled, variance = fill_gaps(values[None], weights, quick=True)
    return filled[0], variance[0]
