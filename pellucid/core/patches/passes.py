"""One pass over the signal: form groups, estimate them, and take a part of the noise away."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pellucid.core.noise import Noise
from pellucid.core.patches.layout import Frame, Grouping, autocovariance_at
from pellucid.core.patches.matching import BARRIER, Indices, find_groups
from pellucid.core.patches.wiener import filter_groups
from pellucid.core.runtime import progress
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.parallel import parallel_map, thread_count
from pellucid.core.runtime.tiling import Tile, map_runs, tiles
from pellucid.core.signal import Floats

_PLANE_TILE, _VOLUME_TILE = (1, 128, 256), (16, 72, 96)
# Tiles are added up in order, so that the thread count cannot change a sum. This many wait for each thread.
_TILES_PER_THREAD = 8
# The weight of the last estimate, which thus stands where no group reaches.
_OLD_WEIGHT = np.float32(1e-3)
# In noise variances a sample and squared step: of many far candidates, some look alike by chance.
_DISTANCE_PENALTY = 4e-5
_EXCLUDED = 1e37


@dataclass(frozen=True)
class Pass:
    grouping: Grouping
    #: The noise's variance counts this many times in the regression.
    ridge: float
    #: The share of the noise's amplitude that is left in the samples for the next pass.
    leave: float
    #: Patches are compared in the estimate plus this share of what the samples still differ from it.
    grain: float
    #: The pilot's share in a group's mean patch.
    inertia: float = 0.0
    #: How strongly candidates are avoided whose noise is correlated with the reference's.
    shared_noise_penalty: float = 0.0


@dataclass(frozen=True, eq=False)
class State:
    """What passes work on. Arrays are shaped (components, slices, rows, columns)."""

    noisy: Floats
    noise: Sequence[Noise]
    #: The best estimate so far, which is the next pass's pilot.
    estimate: Floats
    #: The noisy samples, with a part of their noise taken away.
    samples: Floats
    #: Shaped (components, 3, ...): the sums of weighted estimates, of weights and of weighted levels.
    totals: Floats

    @classmethod
    def start(cls, noisy: Floats, noise: Sequence[Noise], pilot: Floats) -> "State":
        totals = np.zeros((len(noisy), 3, *noisy.shape[1:]), np.float32)
        return cls(noisy, noise, pilot.copy(), noisy.copy(), totals)


def run_pass(state: State, settings: Pass, turn: int) -> None:
    """Update the state's estimate and samples. `turn` shifts the grid of references."""
    shape, grouping = state.noisy.shape[1:], settings.grouping
    corners, penalties = grouping.corners(shape, turn), _penalties(settings, state.noise[0])
    covariances = [grouping.covariance(noise) for noise in state.noise]

    def work(tile: Tile) -> tuple[Frame, Floats]:
        frame = Frame(tile.core, shape, grouping)
        own = (
            places[(places >= part.start) & (places < part.stop)] - start
            for places, part, start in zip(corners, tile.core, frame.starts, strict=True)
        )
        groups = _match(state, settings, frame, frame.offsets(*own), penalties)
        return frame, _filter(state, settings, frame, groups, covariances)

    def add_up(batch: Sequence[Tile]) -> None:
        for frame, totals in parallel_map(work, batch):
            every = (slice(None), slice(None))
            state.totals[every + frame.outer] += totals[every + frame.inner]

    todo = tiles(shape, _PLANE_TILE if shape[0] == 1 else _VOLUME_TILE)
    size = _TILES_PER_THREAD * thread_count()
    progress.steps([todo[first : first + size] for first in range(0, len(todo), size)], add_up)
    progress.steps(range(len(state.noisy)), lambda index: _conclude(state, index, settings.leave))


def _penalties(settings: Pass, noise: Noise) -> Floats:
    """What is added to each candidate's distance. Noise that two patches share makes them look alike."""
    lags = settings.grouping.lags
    steps = np.square(lags).sum(axis=1)
    each = settings.shared_noise_penalty * np.maximum(autocovariance_at(noise, lags), 0)
    each = each + _DISTANCE_PENALTY * noise.variance * steps
    return np.where(steps == 0, _EXCLUDED, each * np.prod(settings.grouping.patch)).astype(np.float32)


def _match(state: State, settings: Pass, frame: Frame, references: Indices, penalties: Floats) -> Indices:
    grouping, estimate = settings.grouping, state.estimate[0][frame.outer]
    guide = state.samples[0][frame.outer] - estimate
    guide *= np.float32(settings.grain)
    guide += estimate
    depth, height, width = grouping.patch
    columns = frame.offsets(np.arange(depth), np.arange(1), np.arange(width))
    groups = np.empty((len(references), grouping.members), np.int64)
    offsets = grouping.lags @ frame.strides
    find_groups(
        frame.padded(guide, BARRIER), references, columns, height, frame.extent[2], offsets, penalties, groups
    )
    return groups


def _filter(
    state: State, settings: Pass, frame: Frame, groups: Indices, covariances: Sequence[Floats]
) -> Floats:
    depth, height, _ = settings.grouping.patch
    rows = frame.offsets(np.arange(depth), np.arange(height), np.arange(1))
    totals = np.zeros((len(covariances), 3, *frame.extent), np.float32)
    for index, covariance in enumerate(covariances):
        noisy, samples, estimate = (
            array[index][frame.outer] for array in (state.noisy, state.samples, state.estimate)
        )
        sources = frame.padded(samples), frame.padded(estimate), frame.padded(np.square(noisy - samples))
        filter_groups(
            *sources, groups, rows, covariance, settings.ridge, settings.inertia, totals[index].reshape(-1)
        )
    return totals


def _conclude(state: State, index: int, leave: float) -> None:
    values, weights, levels = state.totals[index].reshape(3, -1)
    estimate, samples = state.estimate[index].reshape(-1), state.samples[index].reshape(-1)
    map_runs(
        lambda run: _average(values[run], weights[run], levels[run], estimate[run], samples[run], leave),
        len(values),
    )


@kernel("void(f4[::1], f4[::1], f4[::1], f4[::1], f4[::1], f4)")
def _average(
    values: Floats, weights: Floats, levels: Floats, estimate: Floats, samples: Floats, leave: float
) -> None:
    """Turn the sums into the new estimate, move the samples towards it, and clear the sums."""
    for at in range(len(values)):
        weight = weights[at] + _OLD_WEIGHT
        mean = (values[at] + _OLD_WEIGHT * estimate[at]) / weight
        kept = min(leave * weight / (levels[at] + _OLD_WEIGHT), np.float32(1))
        estimate[at], samples[at] = mean, mean + kept * (samples[at] - mean)
        values[at] = weights[at] = levels[at] = 0
