"""What one step leaves to the next.

A step's certainty is a probability, but a step reads certainty as an inverse variance. And no step sees the
error of an earlier one, which is not noise. So weights and errors are handed on apart.
"""

from dataclasses import dataclass, replace

import numpy as np

from pellucid.core.certainty import estimate_with_error
from pellucid.core.denoising.components import split_components
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal

# A sample with more than this share of a measurement's weight is as good as one.
_AS_GOOD = 0.8
_LEAST_WEIGHT = 0.5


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

    @progress.uncounted()
    def after(self, estimate: Estimate, *, keeps_noise: bool) -> "Handover":
        """What is known once a step has made this estimate, which `completed` has not yet seen."""
        own = None if estimate.uncertainty is None else np.square(estimate.uncertainty)
        weights = (estimate.certainty > 0).astype(np.float32)
        if keeps_noise and own is not None:
            noise = split_components(self.signal, None, "white").model.variance
            given = self.signal.weights()
            ratio = own.mean(axis=0) / np.float32(max(noise, self.signal.units.step**2 / 12, 1e-12))
            weights = np.where(given > 0, given, np.float32(1))
            kept = 1 / (1 + weights * ratio)
            # A guess keeps some weight, or the next step would make a worse one.
            weights *= np.where(kept > _AS_GOOD, 1, np.maximum(kept, np.float32(_LEAST_WEIGHT)))
        elif estimate.untouched is not None and np.all(estimate.untouched):
            weights = self.signal.weights()
        hints = self.signal.lasting_hints() if keeps_noise else {}
        signal = replace(
            self.signal,
            values=estimate.values,
            certainty=None if weights.min() == 1 else weights,
            hints=hints,
        )
        errors = [part for part in (own, self.error) if part is not None]
        return Handover(signal, np.sum(errors, axis=0) if errors else None)
