"""Signals with gaps: a cheap interpolation, the best fill, and denoising that takes certainty into account.

Values are shaped (channels, *positions) unless said otherwise. Some certainty must be above 0.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.dilation import dilate
from pellucid.core.filters.resample import enlarge, shrink
from pellucid.core.gaps.kriging import krige
from pellucid.core.gaps.leaning import kept_share, leaning_on, noise_at
from pellucid.core.gaps.scenes import find_scenes
from pellucid.core.noise import Noise
from pellucid.core.runtime import progress
from pellucid.core.runtime.tiling import Region
from pellucid.core.signal import Floats
from pellucid.core.steerable.multiscale import denoise

#: A sample is trusted as it is when its certainty is at least this share of the typical one.
TRUSTED = 0.5
# A sample with less than this share of a trusted one's certainty would only get in the way of better ones.
_NEGLIGIBLE = 0.02
# A coarse sample is trusted fully once this share of those under it are.
_FULL_SUPPORT = 0.5
_LEAST_MARGIN = 16
# In units of the fill's RMS error. More steps gain little on photographs.
_TEXTURE_LEVELS = tuple(map(float, np.geomspace(1.5, 0.15, 16)))
# Certainties within this ratio are as good as equal: their noise differs by a third.
_EVEN = 0.55
# Regions are told apart at this size, in samples, and the filter's levels lie this factor apart at most.
_LOCAL_SIZE = 4
_LEVEL_RATIO = 4.0
# A region with less than this share of the best certainty has 30 times its noise, and is filled instead.
_WORST_LEVEL = 1e-3
# With a smaller share missing, one round of filtering is within 0.02 dB of many.
_FEW_MISSING = 0.12
_ROUNDS = 3
# Scattered gaps fewer than this are not worth steering.
_SPECKS = 0.01


@dataclass(frozen=True)
class GapError:
    """What gaps add to the filter's error."""

    #: Where all is missing: this many times that error, and this share of the noise's variance.
    sparse_factor: float
    sparse_noise: float
    #: The fill's own error counts this many times, once it is well over `doubt_knee` times the noise's.
    doubt_factor: float
    doubt_knee: float


#: From `python -m training.fit`.
GAP_ERROR = GapError(sparse_factor=1.4, sparse_noise=0.133, doubt_factor=0.8, doubt_knee=5.25)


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
    filled, variance = values.copy(), np.zeros_like(values)
    if weights.min() < 1:
        box = _surroundings(weights < 1)
        part, steps = np.ascontiguousarray(weights[box]), spacing or [1.0] * weights.ndim
        filled[:, *box], variance[:, *box] = krige(values[:, *box], part, steps, passes=2 if quick else None)
        for channel, given in zip(filled, values, strict=True):
            known = given[weights > 0]
            np.clip(channel[box], known.min(), known.max(), out=channel[box])
    return filled, variance


def _surroundings(gaps: NDArray[np.bool_]) -> Region:
    """A box round all gaps, with enough margin to fill them: wider gaps look further."""
    box = []
    for axis in range(gaps.ndim):
        places = np.flatnonzero(gaps.any(axis=tuple(np.delete(range(gaps.ndim), axis))))
        margin = _LEAST_MARGIN + int(places[-1] - places[0]) // 2
        box.append(slice(max(int(places[0]) - margin, 0), int(places[-1]) + margin + 1))
    return tuple(box)


def continue_texture(filled: Floats, variance: Floats, weights: Floats) -> None:
    """Refine a fill in place: filter it at a falling noise level, putting the known samples back each time.

    That carries waves and weaves into a gap, which kriging does not. The two err differently, so their mean
    is better than either.
    """
    gaps = weights < 1
    estimate, spare = np.empty_like(weights), np.empty_like(weights)

    def refine(channel: int) -> None:
        error, current = float(np.sqrt(variance[channel][gaps].mean())), filled[channel].copy()

        def step(level: float) -> None:
            denoise(current, Noise.white(level * error, weights.ndim), estimate, spare)
            np.copyto(current, estimate, where=gaps)

        progress.steps(_TEXTURE_LEVELS, step)
        mean = filled[channel] + (1 - weights) * (current - filled[channel]) / 2
        np.clip(mean, filled[channel].min(), filled[channel].max(), out=filled[channel])

    if gaps.any():
        progress.steps(range(len(filled)), refine)


def scenes_with_gaps(frames: Floats, certainty: Floats | None, noise: Noise) -> list[slice]:
    """As `find_scenes` for one channel, but no gap passes for a cut, and every scene has known samples."""
    if certainty is None:
        return find_scenes(frames, noise)
    weights, factors = trust(certainty), [1] * (frames.ndim - 2) + [2, 2]
    shown = np.flatnonzero(weights.reshape(len(frames), -1).any(axis=1))
    support = shrink(weights, factors)[shown]
    means = shrink(weights * frames, factors)[shown]
    means /= np.maximum(support, np.float32(1e-30))
    seen = support > 0
    before, after = _last_seen(means, seen), _last_seen(means[::-1], seen[::-1])[::-1]
    # What a frame lacks is taken from earlier or from later ones, whichever agree better with what it has.
    for index in range(len(shown)):
        sides = (before[max(index - 1, 0)], after[min(index + 1, len(shown) - 1)])
        side = min(sides, key=lambda frame: float(np.square(frame - means[index]).sum(where=seen[index])))
        np.copyto(means[index], side, where=~seen[index])
    scenes = find_scenes(means, noise)
    cuts = [int(shown[scene.start - 1] + shown[scene.start]) // 2 + 1 for scene in scenes[1:]]
    return [slice(start, stop) for start, stop in itertools.pairwise([0, *cuts, len(frames)])]


def _last_seen(frames: Floats, seen: NDArray[np.bool_]) -> Floats:
    """Each sample as it was last seen, or else as it will first be."""
    times = np.where(seen, np.arange(len(frames)).reshape(-1, *[1] * (frames.ndim - 1)), -1)
    return np.take_along_axis(frames, np.maximum(np.maximum.accumulate(times), seen.argmax(axis=0)), axis=0)


def denoise_uncertain(
    noisy: Floats, certainty: Floats, noise: Noise, values: Floats, variance: Floats
) -> None:
    """As `denoise` for one component, where a sample of certainty c has 1 / c times the noise variance.

    The filter knows one noise level only. So it runs once for each level that whole regions have, and the
    results are blended. A sample that is worse than its surroundings is drawn towards the current estimate
    until its noise is like theirs, and a gap is that estimate alone.
    """
    certainty, noise = certainty / certainty.max(), noise_at(noise, float(certainty.max()))
    local = _local_certainty(certainty)
    share = np.minimum(certainty / local, 1)
    shortfall = 1 - float(share.mean(dtype=np.float64))
    few = shortfall < _FEW_MISSING
    with progress.share(0.45):
        if shortfall < _SPECKS and dilate(share > 0, [1] * share.ndim).all():
            (guess,), (doubt,) = krige(noisy[None], trust(share), [1.0] * share.ndim, passes=1)
        else:
            (guess,), (doubt,) = fill_gaps(noisy[None], share)
    levels = _levels(local)
    values[...] = guess

    def blend(index: int) -> None:
        level, estimate, error = levels[index], np.empty_like(values), np.empty_like(values)
        kept, estimate[...] = kept_share(certainty, level), guess
        progress.steps(
            range(1 if few else _ROUNDS),
            lambda _: denoise(leaning_on(estimate, noisy, kept), noise_at(noise, level), estimate, error),
        )
        # Each level takes over from the one before as the local certainty falls from that one to it.
        part = (
            np.clip(np.log(local / levels[index - 1]) / math.log(level / levels[index - 1]), 0, 1)
            if index
            else 1
        )
        values[...] += part * (estimate - values)
        variance[...] += part * (error - variance)

    variance[...] = 0
    progress.steps(range(len(levels)), blend)
    _widen(variance, doubt, share, np.float32(noise.variance) / local)


def _widen(variance: Floats, doubt: Floats, share: Floats, noise_variance: Floats) -> None:
    """Add what the filter cannot know: it had fewer samples than it saw, and the fill has its own error."""
    factors = [_LOCAL_SIZE if length > 1 else 1 for length in share.shape]
    absent = enlarge(shrink((share == 0).astype(np.float32), factors), factors, share.shape)
    variance += absent * (
        GAP_ERROR.sparse_factor * variance + GAP_ERROR.sparse_noise * noise_variance * absent
    )
    # The fill's error counts the noise too, which the filter has removed since.
    detail = doubt / (doubt + GAP_ERROR.doubt_knee * noise_variance + np.float32(1e-30))
    variance += GAP_ERROR.doubt_factor * (1 - share) * doubt * detail * detail


def _local_certainty(certainty: Floats) -> Floats:
    """The typical certainty round each position, where the greatest is 1. Gaps take that of their rim."""
    if not np.any((certainty > 0) & (certainty < _EVEN)):
        return np.full((1,) * certainty.ndim, typical_certainty(certainty), np.float32)
    factors = [_LOCAL_SIZE if length > 1 else 1 for length in certainty.shape]
    mass = shrink(certainty, factors)
    typical = shrink(certainty * certainty, factors)
    typical /= np.maximum(mass, np.float32(1e-30))
    usable = (typical >= _WORST_LEVEL * typical.max()).astype(np.float32)
    return np.exp(enlarge(np.log(interpolate(typical[None], usable)[0]), factors, certainty.shape))


def _levels(local: Floats) -> list[float]:
    """Certainties, falling, that span the local ones."""
    most, least = float(local.max()), float(local.min())
    if least > most * _EVEN:
        return [float(local.mean(dtype=np.float64))]
    return [*map(float, np.geomspace(most, least, math.ceil(math.log(most / least, _LEVEL_RATIO)) + 1))]
