"""Which motion to follow in each tile of a sequence."""

import warnings

import numpy as np
from numpy.typing import NDArray

from pellucid.core.filters.delays import DELAY, delay
from pellucid.core.filters.registration import find_steps, refine_step
from pellucid.core.filters.resample import shrink
from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.tiling import Region, tiles
from pellucid.core.signal import Floats

#: From each frame to the next, along y and x.
Steps = NDArray[np.float64]

#: In samples a frame. An oriented filter follows slower motion by itself.
SLOWEST = 0.2
_TILE, _LEAST_SIDE, _FEWEST_FRAMES = 384, 64, 3
_JUDGED_PAIRS, _JUDGED_BLOCK = 6, 8
# In frames: the length of a filter's block.
_BASELINE = 8
# A track is worth the trouble if it lowers the cost by this much.
_LEAST_GAIN = 0.02


@progress.uncounted()
def find_tracks(frames: Floats, variance: float, slowest: float) -> tuple[Steps, list[tuple[Region, Steps]]]:
    """The steps to follow in the whole frame, which may all be 0, and the tiles that move otherwise."""
    rest = np.zeros((len(frames) - 1, 2))
    if len(frames) < _FEWEST_FRAMES or min(frames.shape[1:]) < _LEAST_SIDE or variance == 0:
        return rest, []
    halved = shrink(frames, (1, 2, 2))
    cores = [tile.core for tile in tiles(frames.shape[1:], _TILE, align=4)]

    def measure(core: Region) -> Steps:
        return 2 * find_steps(halved[:, *(slice(part.start // 2, part.stop // 2) for part in core)])

    measured = np.array(parallel_map(measure, cores))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Steps that no tile can tell.
        common = np.nan_to_num(np.nanmedian(measured, axis=0))

    def choose(index: int) -> Steps:
        """The plainest of rest, the common motion and the tile's own, unless another is clearly better."""
        tile, best = frames[:, *cores[index]], rest
        for steps in (common, np.where(np.isnan(measured[index]), common, measured[index])):
            if min(_speed(steps), _speed(steps - best)) > slowest:
                gain = _cost(tile, best, variance) - _cost(tile, steps, variance)
                # A tile that shows nothing goes along with the others.
                is_led = steps is common and len(cores) > 1
                best = steps if gain > (-_LEAST_GAIN if is_led else _LEAST_GAIN) else best
        return best

    chosen = parallel_map(choose, range(len(cores)))
    main = max(chosen, key=lambda steps: sum(steps is other for other in chosen))
    others = [(core, steps) for core, steps in zip(cores, chosen, strict=True) if steps is not main]
    return _refined(frames, main), [(core, _refined(frames[:, *core], steps)) for core, steps in others]


def _refined(frames: Floats, steps: Steps) -> Steps:
    """Over several frames at a time, among which the measurement's own bias is then shared."""

    def refine(start: int) -> Steps:
        run = steps[start : start + _BASELINE]
        total = refine_step(frames[start], frames[start + len(run)], run.sum(axis=0))
        return np.asarray(run + (total - run.sum(axis=0)) / len(run))

    return np.concatenate(parallel_map(refine, range(0, len(steps), _BASELINE))) if steps.any() else steps


def _speed(steps: Steps) -> float:
    return float(np.hypot(*steps.T).mean())


def _cost(frames: Floats, steps: Steps, variance: float) -> float:
    """How much changes along a track, beside the noise. As a filter's error does, it grows as a logarithm."""
    costs, reach = [], 2 * DELAY
    for time in np.unique(np.linspace(0, len(steps) - 1, _JUDGED_PAIRS).astype(int)):
        whole = np.rint(steps[time]).astype(int)
        moved = frames[time].copy()
        delay(moved, *(steps[time] - whole))
        change = np.square(np.roll(moved, whole - DELAY, (0, 1)) - frames[time + 1])
        rows, columns = (
            slice(reach + min(max(step, 0), side // 3), side - reach - min(max(-step, 0), side // 3))
            for step, side in zip(whole, change.shape, strict=True)
        )
        local = shrink(np.ascontiguousarray(change[rows, columns]), (_JUDGED_BLOCK,) * 2)
        costs.append(np.log(local / np.float32(2 * variance) + np.float32(0.1)).mean())
    return float(np.mean(costs))
