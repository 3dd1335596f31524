"""Running the steps on a survey, to record what they find for all the parts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pellucid.core.context import Context
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.core.signal import Units
from pellucid.image import Image
from pellucid.parts.survey import survey_lines
from pellucid.parts.work import Work
from pellucid.pipeline.intake import is_anything_known
from pellucid.pipeline.steps import Step, as_plan, run_steps
from pellucid.pipeline.watching import watching
from pellucid.report import Json

# How the key of what `auto` has decided ends.
_DECISION = "/plan"


class Recorded(NamedTuple):
    plan: list[Json]
    #: Every step that ran, whether or not it stayed in the plan.
    tried: Sequence[Step]


def record(
    work: Work, layer: int, survey: Image, whole: tuple[Units, Context], most: int, tell: ProgressCallback
) -> Recorded:
    """Add to the context's findings. `most` is the number of samples that may be read at once."""
    steps, units, context = work.steps_of(layer), whole[0], replace(whole[1], is_survey=True)

    def run(image: Image, context: Context) -> list[Json]:
        place = work.layers[layer].place()
        plan: list[Json] = run_steps(image, steps, lambda _: tell(0), None, (units, context), place).report[
            "plan"
        ]
        return plan

    started: list[Step] = []
    with watching(lambda chain: started.append(Step(*chain[-1]))):
        plan = run(survey, context)
    tried = [step for step in started if not step.plans]
    if plan not in (as_plan(steps), as_plan(tried)):
        # What a step found that was then turned down must not reach the parts: the plan alone lacks it.
        _keep_only_decisions(context)
        run(survey, context)
    for letter in sorted(context.wanted):
        lines = survey_lines(work.layers[layer], letter, most, is_clip=work.source.is_clip)
        if is_anything_known(lines):
            run(lines, replace(context, spans=letter))
    return Recorded(plan, tried)


def _keep_only_decisions(context: Context) -> None:
    context.wanted.clear()
    for key in [*context.findings]:
        if key.startswith(f"{context.scope}/") and not key.endswith(_DECISION):
            del context.findings[key]
