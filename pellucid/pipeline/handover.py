"""What one step leaves to the next.

A step's certainty is a probability, but a step reads certainty as an inverse variance. And no step sees the
error of an earlier one, which is not noise. So weights and errors are handed on apart.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pellucid.core.certainty import estimate_with_error
from pellucid.core.denoising.components import split_components
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import Method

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
    def after(self, method: Method[Any], estimate: Estimate) -> "Handover":
        """What is known once a step has made this estimate, which `completed` has not yet seen."""
        values, given = estimate.values, self.signal.certainty
        own = None if estimate.uncertainty is None else np.square(estimate.uncertainty)
        if not method.keeps_noise:
            is_unchanged = estimate.untouched is not None and np.all(estimate.untouched)
            weights = given if is_unchanged else (estimate.certainty > 0).astype(np.float32)
        elif given is None or own is None:
            weights = given
        elif method.leaves_gaps:
            weights, values, own = given, values * (given > 0), own * (given > 0)
        else:
            weights = self._with_guesses(given, own)
        signal = replace(
            self.signal,
            values=values,
            certainty=None if weights is None or weights.min() == 1 else weights,
            hints=self.signal.lasting_hints() if method.keeps_noise else {},
        )
        return Handover(signal, own if self.error is None else self.error + (0 if own is None else own))

    def _with_guesses(self, given: Floats, errors: Floats) -> Floats:
        noise = split_components(self.signal, None, "white").model.variance
        ratio = errors.mean(axis=0) / np.float32(max(noise, self.signal.units.step**2 / 12, 1e-12))
        weights = np.where(given > 0, given, np.float32(1))
        kept = 1 / (1 + weights * ratio)
        # A guess keeps some weight, or the next step would make a worse one.
        return np.asarray(weights * np.where(kept > _AS_GOOD, 1, np.maximum(kept, np.float32(_LEAST_WEIGHT))))
