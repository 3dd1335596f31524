"""How much of `patch` a request gets, for the methods that denoise as one of their steps.

By default a picture has a fixed allowance of work. Its first estimate takes what it needs, and passes over
groups of patches get the rest. So time never falls as pictures grow. It follows from the data and `effort`
alone, never from the machine or its load. Work is counted in passes over one sample.
"""

import math
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from pellucid.core.denoising.components import Components
from pellucid.core.signal import Floats, Signal
from pellucid.restore import patch, steerable

#: About 5 CPU seconds. The network alone takes as long for 12 megapixels.
ALLOWANCE = 12_000_000
#: Stacks get all passes up to this many samples, and none beyond.
MOST_SAMPLES_IN_A_STACK = 4_000_000
#: Measured: the work of the steerable filter for each sample, and of the network for each position.
STEERABLE_WORK, NETWORK_WORK = 0.25, 1.0
# Fewer references leave samples that no group covers.
_LEAST_PASSES = 1 / 16

Effort = Annotated[
    Literal["fast", "best"] | None,
    Field(
        description="`fast` removes noise with the method steerable and `best` with the method patch. Left "
        "out, patch does as much as it can in a few seconds, so it does less for larger data.",
    ),
]


class Choice(NamedTuple):
    #: Of `patch`. It need not be a whole number.
    passes: float
    reason: str


def samples_in_the_whole(signal: Signal) -> int:
    return signal.context.samples if signal.context else signal.values.size


def choose(samples: int, dimensions: int, effort: Effort, first_work: float, allowance: float) -> Choice:
    """`first_work` is what the first estimates take for each sample."""
    if effort == "fast":
        return Choice(0, "effort is fast")
    if dimensions not in patch.METHOD.dimensions:
        return Choice(0, f"patch does not take {dimensions}-D data")
    if effort == "best":
        return Choice(math.inf, "effort is best")
    if dimensions > 2:
        if samples <= MOST_SAMPLES_IN_A_STACK:
            return Choice(math.inf, f"at most {MOST_SAMPLES_IN_A_STACK:,} samples")
        return Choice(0, f"more than {MOST_SAMPLES_IN_A_STACK:,} samples")
    if (passes := allowance / samples - first_work) < _LEAST_PASSES:
        return Choice(0, f"{samples:,} samples leave no time for patch")
    return Choice(passes, f"{samples:,} samples leave time for patch")


def filter_in_passes(components: Components, passes: float) -> tuple[Floats, Floats]:
    """Each component's estimate and its expected squared error."""
    if passes:
        return patch.filter_components(components, passes)
    return steerable.filter_components(components)


def filter_with_effort(components: Components, effort: Effort, spent: float = 0) -> tuple[Floats, Floats]:
    """`spent` is the work that each sample has already taken."""
    size = samples_in_the_whole(components.signal), components.signal.ndim
    return filter_in_passes(components, choose(*size, effort, spent + STEERABLE_WORK, ALLOWANCE).passes)
