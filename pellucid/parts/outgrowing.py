"""Work that was sized for `auto`, and outgrows its memory once `auto` chooses its steps."""

from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from pellucid.core.runtime.progress import ProgressCallback
from pellucid.errors import TooLargeError
from pellucid.image import Image
from pellucid.parts.budget import Sizing, memory_for
from pellucid.parts.extent import Extent
from pellucid.pipeline.steps import Step, run_steps
from pellucid.pipeline.watching import Started, watching
from pellucid.result import Result

#: How a request would be sized with other steps.
Size = Callable[[Sequence[Step]], Sizing]


class _OutgrownError(Exception):
    def __init__(self, sizing: Sizing) -> None:
        self.sizing = sizing


def sizing_in_parts(size: Size, steps: Sequence[Step]) -> Sizing | None:
    """None unless these steps would be done in parts."""
    try:
        sizing = size(steps)
    except TooLargeError:
        return None
    return sizing if sizing.budget else None


def run_while_it_fits(
    image: Image,
    steps: Sequence[Step],
    on_progress: ProgressCallback | None,
    training: ArrayLike | Image | None,
    size: Size,
    budget: int,
) -> Result | Sizing:
    """As `run_steps`. But before `auto` starts a step that would go in parts, it stops with that sizing.

    Nothing within the `budget` does. Independent slices are planned one by one, and need no more room.
    """
    at = 0

    def check(started: Started) -> None:
        nonlocal at
        if any(started[-1][1] is step.params for step in steps):
            at = len(started) - 1
            return
        if set(steps[at].params.independent.upper()) & set(str(image.axes)):
            return
        chosen = [*steps[:at], *(Step(*each) for each in started), *steps[at + 1 :]]
        is_small = memory_for(Extent.of(image), chosen, gaps=True) <= budget
        if not is_small and (sizing := sizing_in_parts(size, chosen)):
            raise _OutgrownError(sizing)

    try:
        with watching(check):
            return run_steps(image, steps, on_progress, training)
    except _OutgrownError as outgrown:
        return outgrown.sizing
