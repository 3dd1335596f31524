"""From an expected error to a certainty."""

import numpy as np

from pellucid.core.runtime import progress
from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Estimate, Floats

#: A sample counts as right when its error is under this, in working units: 1/32 of the signal's range,
#: which is 8 levels in an 8-bit picture of full contrast, about where an error starts to show.
TOLERANCE = 1 / 32
#: Noise or a pattern of this size, all over a picture, is plain to anyone.
PLAINLY_VISIBLE = TOLERANCE / 2


@kernel("void(f4[:, ::1], f4[::1], i8, i8)")
def _chance_within_tolerance(uncertainty: Floats, chance: Floats, start: int, stop: int) -> None:
    out = chance[start:stop]
    out[:] = 0
    for channel in range(len(uncertainty)):
        errors = uncertainty[channel, start:stop]
        for i in range(len(out)):
            out[i] += errors[i] * errors[i]
    one, reach = np.float32(1), np.float32(TOLERANCE * np.sqrt(len(uncertainty) / 2))
    for i in range(len(out)):
        # erf(x) to 5e-4 by Abramowitz and Stegun's 7.1.27, which vectorises.
        x = reach / np.sqrt(min(max(out[i], np.float32(1e-7)), np.float32(1e30)))
        series = np.float32(0.230389) + x * (np.float32(0.000972) + x * np.float32(0.078108))
        base = one + x * (np.float32(0.278393) + x * series)
        out[i] = max(one - one / (base * base * base * base), np.float32(0))


@progress.uncounted()
def estimate_with_error(values: Floats, variance: Floats, step: float | Floats) -> Estimate:
    """From an error variance, which is overwritten, and the `step` that the values will be rounded to."""
    variance += np.square(step, dtype=np.float32) / np.float32(12)
    flat = variance.reshape(-1)
    map_runs(lambda run: np.sqrt(flat[run], out=flat[run]), len(flat))
    uncertainty = flat.reshape(variance.shape)
    return Estimate(values, certainty_from_uncertainty(uncertainty), uncertainty)


def certainty_from_uncertainty(uncertainty: Floats) -> Floats:
    """The chance that a Gaussian error of this RMS size, pooled over the channels, is within `TOLERANCE`."""
    flat = uncertainty.reshape(len(uncertainty), -1)
    chance = np.empty(flat.shape[1], np.float32)
    map_runs(lambda run: _chance_within_tolerance(flat, chance, run.start, run.stop), len(chance))
    return chance.reshape(uncertainty.shape[1:])
