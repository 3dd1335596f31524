"""The plan of a job in parts: all that they must agree on. It follows from the input and the request.

`auto` decides on the survey, and the data is then cut for the steps that it chose. So those steps, given
back as a request, meet the same tiles, halos and findings.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pellucid.auto import planner
from pellucid.core.context import Context
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.core.signal import Units
from pellucid.image import Image
from pellucid.method import Method
from pellucid.parts.budget import BASE_MEMORY, bytes_per_sample
from pellucid.parts.cuts import Cuts, cut, cut_if_possible
from pellucid.parts.geometry import Grid
from pellucid.parts.recording import Recorded, record
from pellucid.parts.survey import survey_blocks
from pellucid.parts.work import Layer, Work
from pellucid.pipeline import glow
from pellucid.pipeline.intake import find_glow, is_anything_known, take_in
from pellucid.pipeline.steps import PLANES, Step, as_plan, parse_plan
from pellucid.report import Json, fits_the_form

# The survey has this share of the samples, within these bounds.
_SURVEYED_SHARE, _FEWEST_SURVEYED, _MOST_SURVEYED = 1 / 48, 600_000, 3_500_000
# A survey may meet the most wasteful of the methods.
_SURVEY_BYTES_PER_SAMPLE = 200


@dataclass(frozen=True, eq=False)
class LayerPlan:
    #: What is filtered at once. A part of a clip has all the tiles of its frames, and any other part is one.
    tiles: Grid
    halos: tuple[int, ...]
    #: None where the survey showed nothing, so that each tile has its own.
    units: Units | None
    #: Whether the whole has light that alpha does not limit. None where no tile needs to be told.
    glows: bool | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    layers: tuple[LayerPlan, ...]
    is_clip: bool
    #: None where each tile is by itself, as whole slices that are independent are.
    findings: dict[str, Any] | None = None
    #: What it was cut for. None if the steps that `auto` chose would by themselves not be done in parts.
    budget: int | None = None

    @property
    def cuts(self) -> Cuts:
        return Cuts(tuple(each.tiles for each in self.layers), tuple(each.halos for each in self.layers))

    def parts(self, layer: int = 0) -> Grid:
        first, *others = (tiles := self.layers[layer].tiles).edges
        return Grid((first, *((0, each[-1]) for each in others))) if self.is_clip else tiles

    def __len__(self) -> int:
        return len(self.parts())


def make_plan(
    work: Work,
    budget: int,
    on_progress: ProgressCallback,
    goes_in_parts: Callable[[Sequence[Step]], bool] = lambda _: True,
) -> Plan:
    """`on_progress` is only told 0, as a chance to cancel. `goes_in_parts` answers for other steps."""
    cuts = cut(work, budget)
    is_whole = cuts.is_whole and _stays_whole(work, budget)
    if is_whole and not work.is_in_planes:
        return _in_one_piece(work, cuts, budget)
    told = [
        _told_of_glow(layer, grid, on_progress) for layer, grid in zip(work.layers, cuts.tiles, strict=True)
    ]
    work = replace(work, layers=told)
    apart = set(work.layers[0].axes).intersection("TZ", *(s.params.independent.upper() for s in work.steps))
    findings: dict[str, Any] = {}
    units, recorded = _survey(work, budget, None if is_whole or apart else findings, on_progress)
    chosen = work.steps
    if any(recorded):
        cuts, chosen = _cut_for(work, budget, recorded)
    if cuts.is_whole and not work.is_in_planes:
        return _in_one_piece(work, cuts, budget)
    glows = (glow.told(layer.samples.image) for layer in work.layers)
    return Plan(
        tuple(map(LayerPlan, cuts.tiles, cuts.halos, units, glows)),
        work.source.is_clip,
        None if apart else {} if cuts.is_whole else findings,
        budget if chosen is work.steps or goes_in_parts(chosen) else None,
    )


def context_of(work: Work, layer: int, findings: dict[str, Any]) -> Context:
    samples = sum(math.prod(each.shape) for each in work.layers)
    return Context(samples, spans="", findings=findings, scope=f"layer {layer}")


def public_plan(work: Work, plan: Plan, of_layers: Sequence[list[Json]]) -> list[Json]:
    """The steps that do the same again, from those that each layer's tiles had in common.

    Where there are none, or they would be cut in another way, these are the request's own.
    """
    steps = _for_all_layers(work, of_layers)
    if (
        steps is not work.steps
        and plan.budget is not None
        and _survey_side(steps) == _survey_side(work.steps)
    ):
        cuts = cut_if_possible(replace(work, steps=steps), plan.budget)
        if cuts is not None and cuts.gives_the_same(plan.cuts):
            return as_plan(steps)
    return as_plan(work.steps)


def _for_all_layers(work: Work, of_layers: Sequence[list[Json]]) -> Sequence[Step]:
    """One list from the layers' plans, or else the request."""
    if not all(of_layers) or not any(step.plans for step in work.steps):
        return work.steps
    names = [{"planes": name} for name in PLANES] if work.is_in_planes else [{}]
    plan = [
        step | {"params": step["params"] | name}
        for own, name in zip(of_layers, names, strict=True)
        for step in own
    ]
    steps = parse_plan(plan)
    return steps if fits_the_form(plan) and not all(step.plans for step in steps) else work.steps


def _in_one_piece(work: Work, cuts: Cuts, budget: int) -> Plan:
    return Plan((LayerPlan(cuts.tiles[0], cuts.halos[0], None),), work.source.is_clip, None, budget)


def _stays_whole(work: Work, budget: int) -> bool:
    """Whatever `auto` may choose."""
    if not any(step.plans for step in work.steps):
        return True
    possible = [Step(method, method.params()) for method in planner.METHODS.values()]
    cuts = cut_if_possible(work, budget, bytes_per_sample(possible, gaps=True))
    return cuts is not None and cuts.is_whole


def _survey_side(steps: Sequence[Step]) -> int:
    return max(step.method.survey_side for step in steps)


def _survey(
    work: Work, budget: int, findings: dict[str, Any] | None, tell: ProgressCallback
) -> tuple[list[Units | None], list[Recorded | None]]:
    """Each layer's units. With `findings` to add to, the steps are run too."""
    most = min(_MOST_SURVEYED, _FEWEST_SURVEYED + (budget - BASE_MEMORY) // _SURVEY_BYTES_PER_SAMPLE)
    units: list[Units | None] = []
    recorded: list[Recorded | None] = []
    for number, layer in enumerate(work.layers):
        samples = min(max(int(_SURVEYED_SHARE * math.prod(layer.shape)), _FEWEST_SURVEYED), most)
        side = _survey_side(work.steps)
        samples = samples if side == Method.survey_side else most
        survey, blocks = survey_blocks(layer, samples, is_clip=work.source.is_clip, side=side)
        units.append(own := _units(survey, units[0] if number else None))
        if own is None or findings is None:
            recorded.append(None)
        else:
            whole = own, replace(context_of(work, number, findings), blocks=blocks)
            recorded.append(record(work, number, survey, whole, most, tell))
    return units, recorded


def _cut_for(work: Work, budget: int, recorded: Sequence[Recorded | None]) -> tuple[Cuts, Sequence[Step]]:
    """For the steps that were chosen, and those steps. If no part fits their halos, the request's serve."""
    chosen = _for_all_layers(work, [each.plan if each else [] for each in recorded])
    is_decided = not any(step.plans for step in chosen)
    if is_decided and (cuts := cut_if_possible(replace(work, steps=chosen), budget)):
        return cuts, chosen
    tried = [step for each in recorded if each for step in each.tried]
    return cut(work, budget, max(bytes_per_sample([step], gaps=False) for step in tried)), work.steps


def _told_of_glow(layer: Layer, grid: Grid, tell: ProgressCallback) -> Layer:
    """All of it is read for this, since a survey would miss a small glow."""

    def piece(number: int) -> Image:
        tell(0)
        return layer.read(grid.core(number))

    if not glow.is_possible(image := layer.samples.image):
        return layer
    glows = find_glow(map(piece, range(len(grid))))
    return replace(layer, samples=replace(layer.samples, image=glow.tell(image, glows)))


def _units(survey: Image, luma: Units | None) -> Units | None:
    """Chroma is measured by luma's scale, since an error in it is as visible."""
    if not is_anything_known(survey):
        return None
    signal = take_in(survey).signal
    own = signal.units
    if luma is None:
        return own if signal.values.any() else None
    low, high = (limit * own.scale / luma.scale for limit in own.limits)
    return Units(luma.scale, own.offset, luma.step, (low, high))
