"""From a pilot to the final estimate, by repeated passes over groups of patches.

The scheme joins the ridge regression of NL-Ridge (Herbreteau and Kervrann 2022) to the idea of removing
the noise in steps: each pass takes only a part of it away, so the next still sees the detail beneath.
"""

from collections.abc import Sequence

import numpy as np

from pellucid.core.filters.resample import add_enlarged, shrink
from pellucid.core.gaps.filling import typical_certainty
from pellucid.core.gaps.leaning import kept_share, leaning_on, noise_at
from pellucid.core.noise import Noise
from pellucid.core.patches import error
from pellucid.core.patches.passes import State, run_pass
from pellucid.core.patches.schedules import schedule
from pellucid.core.runtime import progress
from pellucid.core.signal import Floats, Signal

# Working values span about 1, so float32 cannot tell patches apart by noise below this.
_LEAST_SIGMA = 1e-7
_SURVEYED_SAMPLES = 20_011
# A group does not see scales this much coarser than a sample, but the pilot does. Worth 0.01 dB in a plane.
_COARSE_FACTORS = (1, 10, 10)


def refine(signal: Signal, noise: Sequence[Noise], values: Floats, variance: Floats) -> None:
    """Improve a pilot's `values` and their expected squared error `variance`, in place.

    The signal's channels are independent components, each with its `noise`. Groups are found in the first.
    """
    active = [index for index, part in enumerate(noise) if part.sigma > _LEAST_SIGMA]
    if not active:
        return
    chosen = slice(None) if len(active) == len(values) else active
    noisy, pilot, noises = signal.values[chosen], values[chosen], [noise[i] for i in active]
    if signal.certainty is not None:
        typical = typical_certainty(signal.certainty)
        noisy = leaning_on(pilot, noisy, kept_share(signal.certainty, typical))
        noises = [noise_at(part, typical) for part in noises]
    shape = (1, *signal.shape)[-3:]
    contrast = float(pilot[0].reshape(-1)[:: 1 + pilot[0].size // _SURVEYED_SAMPLES].std(dtype=np.float64))
    slice_distance = signal.spacing[0] / min(signal.spacing[1:]) if signal.axes[0] == "Z" else None
    passes = schedule(shape, noises[0], contrast, slice_distance)
    if not passes:
        return
    state = State.start(noisy.reshape(-1, *shape), noises, pilot.reshape(-1, *shape))
    progress.steps(range(len(passes)), lambda turn: run_pass(state, passes[turn], turn))
    for index, estimate in zip(active, state.estimate, strict=True):
        if shape[0] == 1:
            missed = shrink(values[index].reshape(shape) - estimate, _COARSE_FACTORS)
            add_enlarged(missed, _COARSE_FACTORS, estimate)
        error.ERROR_MODELS[signal.axes[0]].revise(values[index], estimate, variance[index])
        values[index] = estimate.reshape(signal.shape)
