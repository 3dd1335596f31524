"""From a pilot to the final estimate, by repeated passes over groups of patches.

The scheme joins the ridge regression of NL-Ridge (Herbreteau and Kervrann 2022) to the idea of removing
the noise in steps: each pass takes only a part of it away, so the next still sees the detail beneath.
"""

import math
from collections.abc import Sequence

import numpy as np

from pellucid.core.filters.resample import add_enlarged, shrink
from pellucid.core.gaps.filling import typical_certainty
from pellucid.core.gaps.leaning import kept_share, leaning_on, noise_at
from pellucid.core.noise import Noise
from pellucid.core.patches import error
from pellucid.core.patches.passes import State, run_pass
from pellucid.core.patches.schedules import schedule, shortened
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal

# Working values span about 1, so float32 cannot tell patches apart by noise below this.
_LEAST_SIGMA = 1e-7
_SURVEYED_SAMPLES = 20_011
# A group does not see scales this much coarser than a sample, but the pilot does. Worth 0.01 dB in a plane.
_COARSE_FACTORS = (1, 10, 10)


def refine(
    signal: Signal, noise: Sequence[Noise], values: Floats, variance: Floats, passes: float = math.inf
) -> None:
    """Improve a pilot's `values` and their expected squared error `variance`, in place."""
    for index, estimate in regrouped(signal, noise, values, passes).items():
        if signal.ndim == 2 or signal.shape[0] == 1:
            missed = shrink(values[index].reshape(estimate.shape) - estimate, _COARSE_FACTORS)
            add_enlarged(missed, _COARSE_FACTORS, estimate)
        estimate = estimate.reshape(signal.shape)
        if passes < 1:
            estimate += (1 - reliance(passes)) * (values[index] - estimate)
        error.ERROR_MODELS[signal.axes[0]].leaning(reliance(passes)).revise(
            values[index], estimate, variance[index]
        )
        values[index] = estimate


def reliance(passes: float) -> float:
    """How far to trust part of a pass. Its own error falls with the root of the number of groups."""
    return math.sqrt(min(passes, 1))


def regrouped(signal: Signal, noise: Sequence[Noise], pilot: Floats, passes: float) -> dict[int, Floats]:
    """By its index, the estimate (slices, rows, columns) of each component that groups can improve.

    The signal's channels are independent components, each with its `noise`. Groups are found in the first.
    It takes no longer than so many `passes`, which need not be a whole number.
    """
    active = [index for index, part in enumerate(noise) if part.sigma > _LEAST_SIGMA]
    if not active:
        return {}
    chosen = slice(None) if len(active) == len(pilot) else active
    noisy, pilot, noises = signal.values[chosen], pilot[chosen], [noise[i] for i in active]
    if signal.certainty is not None:
        typical = typical_certainty(signal.certainty)
        noisy = leaning_on(pilot, noisy, kept_share(signal.certainty, typical))
        noises = [noise_at(part, typical) for part in noises]
    shape = (1, *signal.shape)[-3:]
    contrast = float(pilot[0].reshape(-1)[:: 1 + pilot[0].size // _SURVEYED_SAMPLES].std(dtype=np.float64))
    slice_distance = signal.spacing[0] / min(signal.spacing[1:]) if signal.axes[0] == "Z" else None
    if not (todo := shortened(schedule(shape, noises[0], contrast, slice_distance), passes)):
        return {}
    state = State.start(noisy.reshape(-1, *shape), noises, pilot.reshape(-1, *shape))
    progress.steps(range(len(todo)), lambda turn: run_pass(state, todo[turn], turn))
    return dict(zip(active, state.estimate, strict=True))
