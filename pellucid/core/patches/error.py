"""The expected error of the refined estimate.

The pilot's calibrated error already says where the signal is hard to tell from the noise. Groups remove a
steady share of it, and are less sure where they overrule the pilot.
"""

from dataclasses import dataclass

import numpy as np

from pellucid.core.runtime.tiling import map_runs
from pellucid.core.signal import Floats


@dataclass(frozen=True)
class RefinedError:
    """variance = kept * the pilot's variance + changed * (refined - pilot)^2."""

    kept: float
    changed: float

    def leaning(self, share: float) -> "RefinedError":
        """For an estimate that takes only this share of the groups' correction."""
        return RefinedError(1 + share * (self.kept - 1), self.changed)

    def revise(self, pilot: Floats, refined: Floats, variance: Floats) -> None:
        """Turn the pilot's error variance into that of the refined estimate, in place."""
        before, after, errors = (array.reshape(-1) for array in (pilot, refined, variance))

        def work(run: slice) -> None:
            errors[run] = self.kept * errors[run] + self.changed * np.square(after[run] - before[run])

        map_runs(work, len(errors))


#: By the first axis, from `python -m training.fit`.
ERROR_MODELS = {
    "Y": RefinedError(kept=0.82, changed=0.24),
    "T": RefinedError(kept=0.56, changed=0.11),
    "Z": RefinedError(kept=0.78, changed=0.11),
}
