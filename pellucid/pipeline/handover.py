"""What one step leaves to the next.

A step's certainty is a probability, but a step reads certainty as an inverse variance. And no step sees the
error of an earlier one, which is not noise. So weights and errors are handed on apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pellucid.core.certainty import estimate_with_error
from pellucid.core.context import Place
from pellucid.core.denoising.components import split_components
from pellucid.core.filters.sampling import spread_out
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.grid_change import TURNS
from pellucid.method import Method
from pellucid.pipeline.regridding import DEVELOPED
from pellucid.regrid import OF_A_RAW_FRAME, Regrid

# A sample with more than this share of a measurement's weight is as good as one.
_AS_GOOD = 0.8
_LEAST_WEIGHT = 0.5
_SURVEYED = 4096
#: The hint that some step has estimated the samples. Without it, their error is only what steps have
#: suspected.
IS_RESTORED = "is_restored"


@dataclass(frozen=True, eq=False)
class Handover:
    signal: Signal
    #: The variance of the errors so far, which a later step adds to its own.
    error: Floats | None = None

    def completed(self, estimate: Estimate) -> Estimate:
        """A step's estimate of this signal, with the earlier steps' errors added to its own."""
        if self.error is None or estimate.uncertainty is None:
            return estimate
        whole = estimate_with_error(estimate.values, np.square(estimate.uncertainty) + self.error, 0)
        certainty = np.minimum(estimate.certainty, whole.certainty)
        return replace(estimate, certainty=certainty, uncertainty=whole.uncertainty)

    def without_noise(self) -> "Handover":
        """For a denoiser that claims the error of what it finds. Errors far above the usual are no noise."""
        if self.error is None:
            return self
        usual = np.median(self.error.reshape(-1)[spread_out(self.error.size, _SURVEYED)])
        return replace(self, error=np.maximum(self.error - np.float32(usual), 0))

    @progress.uncounted()
    def after(self, method: Method[Any], estimate: Estimate, regrids: Sequence[Regrid] = ()) -> "Handover":
        """What is known once a step has made this estimate, which `completed` has not yet seen."""
        values, given = estimate.values, self.signal.certainty
        own = None if estimate.uncertainty is None else np.square(estimate.uncertainty)
        is_unchanged = estimate.untouched is not None and bool(np.all(estimate.untouched))
        if method.carries_error or not method.keeps_noise:
            weights = given if is_unchanged else (estimate.certainty > 0).astype(np.float32)
        elif given is None or own is None:
            weights = given
        elif method.leaves_gaps:
            weights, values, own = given, values * (given > 0), own * (given > 0)
        else:
            weights = self._with_guesses(given, own)
        hints = self.signal.hints if is_unchanged and given is None else self.signal.lasting_hints()
        if not (method.keeps_noise or is_unchanged):
            hints = {name: hints[name] for name in OF_A_RAW_FRAME if name in hints}
        if method.keeps_values and not is_unchanged:
            hints = {**hints, IS_RESTORED: True}
        signal = replace(
            _regridded(replace(self.signal, hints=hints), regrids),
            values=values,
            certainty=None if weights is None or weights.min() == 1 else weights,
            error=None,
        )
        if method.carries_error:
            # Noise that is still in the data is the next step's to measure.
            is_only_noise = (method.keeps_noise or is_unchanged) and self.error is None and given is None
            return Handover(signal, None if is_only_noise and not regrids else own)
        return Handover(signal, own if self.error is None else self.error + (0 if own is None else own))

    def _with_guesses(self, given: Floats, errors: Floats) -> Floats:
        noise = split_components(self.signal, None, "white").model.variance
        ratio = errors.mean(axis=0) / np.float32(max(noise, self.signal.units.step**2 / 12, 1e-12))
        weights = np.where(given > 0, given, np.float32(1))
        kept = 1 / (1 + weights * ratio)
        # A guess keeps some weight, or the next step would make a worse one.
        return np.asarray(weights * np.where(kept > _AS_GOOD, 1, np.maximum(kept, np.float32(_LEAST_WEIGHT))))


def _regridded(signal: Signal, regrids: Sequence[Regrid]) -> Signal:
    """With the place, spacing and units of the new grid, but still its old values."""
    window, spacing = signal.where.window(signal.shape), list(signal.spacing)
    for regrid in regrids:
        window = regrid.window(window)
        sides = [spacing[axis - 2] * regrid.length[axis] / regrid.size[axis] for axis in (0, 1)]
        spacing[-2:] = sides[:: -1 if TURNS[regrid.orientation][0] else 1]
        finest = min(step for axis, step in zip(signal.axes, spacing, strict=True) if axis != "T")
        spacing = [
            1 if axis == "T" else step / finest for axis, step in zip(signal.axes, spacing, strict=True)
        ]
        origin = window[0].start, window[1].start
        signal = replace(
            signal,
            spacing=tuple(spacing),
            place=Place(origin, regrid.turned_size),
            context=signal.context and replace(signal.context, origin=origin),
            units=DEVELOPED if regrid.develops else signal.units,
            hints={IS_RESTORED: True} if regrid.develops else signal.hints,
        )
    return signal
