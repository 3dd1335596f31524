"""The plan: all that the parts must agree on. It is small, and follows from the input and the request."""

import math
from dataclasses import dataclass, replace
from typing import Any

from pellucid.axes import working_axes
from pellucid.core.context import Context
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.core.signal import Units
from pellucid.errors import TooLargeError
from pellucid.image import Image
from pellucid.parts.budget import BASE_MEMORY, bytes_per_sample
from pellucid.parts.geometry import Cutting, Grid, edges, halos_of, part_size
from pellucid.parts.survey import survey_blocks, survey_lines
from pellucid.parts.work import Layer, Work
from pellucid.pipeline import glow
from pellucid.pipeline.intake import find_glow, is_anything_known, take_in
from pellucid.pipeline.steps import run_steps
from pellucid.registry import METHODS

# The survey has this share of the samples, within these bounds.
_SURVEYED_SHARE, _FEWEST_SURVEYED, _MOST_SURVEYED = 1 / 48, 600_000, 3_500_000
# A survey may meet the most wasteful of the methods.
_SURVEY_BYTES_PER_SAMPLE = 200
# The most frames in a part of a clip.
_LONGEST_RUN = 48
# What a decoder and an encoder hold, in frames.
_FRAMES_IN_CODECS = 60


@dataclass(frozen=True, eq=False)
class LayerPlan:
    #: What is filtered at once. A part of a clip has all the tiles of its frames, and any other part is one.
    tiles: Grid
    halos: tuple[int, ...]
    #: None where the survey showed nothing, so that each tile has its own.
    units: Units | None
    #: None where each tile is by itself, as whole slices that are independent are.
    findings: dict[str, Any] | None
    #: Whether the whole has light that alpha does not limit. None where no tile needs to be told.
    glows: bool | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    layers: tuple[LayerPlan, ...]
    is_clip: bool

    def parts(self, layer: int = 0) -> Grid:
        first, *others = (tiles := self.layers[layer].tiles).edges
        return Grid((first, *((0, each[-1]) for each in others))) if self.is_clip else tiles

    def __len__(self) -> int:
        return len(self.parts())


def make_plan(work: Work, budget: int, on_progress: ProgressCallback) -> Plan:
    """`on_progress` is only told 0, as a chance to cancel."""
    need = bytes_per_sample(work.steps, gaps=work.layers[0].may_have_gaps)
    grids = _grids(work, budget, need)
    most = min(_MOST_SURVEYED, _FEWEST_SURVEYED + (budget - BASE_MEMORY) // _SURVEY_BYTES_PER_SAMPLE)
    apart = set("TZ").intersection(*(step.params.independent.upper() for step in work.steps))
    is_whole = all(len(grid) == 1 for grid in grids)
    if is_whole and not work.is_in_planes:
        return Plan((LayerPlan(grids[0], _halos(work, work.layers[0]), None, None),), work.source.is_clip)
    told = [_told_of_glow(layer, grid, on_progress) for layer, grid in zip(work.layers, grids, strict=True)]
    work = replace(work, layers=told)
    findings: dict[str, Any] = {}
    units: list[Units | None] = []
    for number, layer in enumerate(work.layers):
        samples = min(max(int(_SURVEYED_SHARE * math.prod(layer.shape)), _FEWEST_SURVEYED), most)
        survey = survey_blocks(layer, samples, is_clip=work.source.is_clip)
        units.append(_units(survey, units[0] if number else None))
        if units[-1] and not is_whole and not apart & set(layer.axes):
            context = context_of(work, number, findings)
            if (more := _record(work, layer, survey, units[-1], context, most, on_progress)) > need:
                need, grids = more, _grids(work, budget, more)
    layers = (
        LayerPlan(
            grid,
            _halos(work, layer),
            own,
            None if apart & set(layer.axes) else findings,
            glow.told(layer.samples.image),
        )
        for layer, grid, own in zip(work.layers, grids, units, strict=True)
    )
    return Plan(tuple(layers), work.source.is_clip)


def context_of(work: Work, layer: int, findings: dict[str, Any]) -> Context:
    samples = sum(math.prod(each.shape) for each in work.layers)
    return Context(samples, spans="", findings=findings, scope=f"layer {layer}")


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


def _record(
    work: Work, layer: Layer, survey: Image, units: Units, context: Context, most: int, tell: ProgressCallback
) -> int:
    """Add to the context's findings. Returns the bytes for each sample of the repairs that proved needed."""
    context = replace(context, is_survey=True)
    report = run_steps(survey, work.steps, lambda _: tell(0), whole=(units, context)).report
    for letter in sorted(context.wanted):
        lines = survey_lines(layer, letter, most, is_clip=work.source.is_clip)
        if is_anything_known(lines):
            run_steps(lines, work.steps, lambda _: tell(0), whole=(units, replace(context, spans=letter)))
    actions = [fault["action"] for step in report.get("steps", [report]) for fault in step.get("faults", ())]
    return max((METHODS[action].bytes_per_sample for action in actions if action in METHODS), default=0)


def _cutting(work: Work, layer: Layer, need: int) -> Cutting:
    return Cutting(layer.axes, layer.shape, halos_of(work.steps, working_axes(layer.axes, layer.shape)), need)


def _halos(work: Work, layer: Layer) -> tuple[int, ...]:
    return tuple(_cutting(work, layer, 0).halos.get(letter, 0) for letter in layer.axes)


def _grids(work: Work, budget: int, need: int) -> list[Grid]:
    """The tiles of each layer."""
    memory, cuttings = budget - BASE_MEMORY, [_cutting(work, layer, need) for layer in work.layers]
    options: list[tuple[int, dict[str, int]]] = [(memory, {})]
    if work.source.is_clip and "T" in cuttings[0].halos:
        runs = sorted({min(run, work.source.shape[0]) for run in range(4, _LONGEST_RUN + 1, 4)}, reverse=True)
        runs = [work.source.shape[0], *runs]
        options = [
            (memory - _held_by_run(work, run, cuttings[0].halos["T"], memory), {"T": run}) for run in runs
        ]
    found = [[part_size(cutting, *option) for cutting in cuttings] for option in options]
    possible = [[size for size in sizes if size] for sizes in found if all(sizes)]
    if not possible:
        raise TooLargeError(f"No part of this input fits in {budget / 1e6:,.0f} MB. Allow more memory.")
    choices = (
        [
            Grid(tuple(map(edges, each.axes, each.shape, size)))
            for each, size in zip(cuttings, sizes, strict=True)
        ]
        for sizes in possible
    )
    return min(choices, key=lambda grids: sum(map(_samples_filtered, grids, cuttings)))


def _held_by_run(work: Work, run: int, halo: int, memory: int) -> int:
    """The bytes of a run's decoded frames, of what is made of them, and of the codecs' frames."""
    frame = sum(layer.samples.image.data[0].nbytes for layer in work.layers)
    maps = 4 * (len(work.outputs) - 1) * frame // work.source.image.data.itemsize
    return (run + 2 * halo) * frame + run * (frame + maps) + min(_FRAMES_IN_CODECS * frame, memory // 3)


def _samples_filtered(grid: Grid, cutting: Cutting) -> int:
    """Halos included."""
    axes = zip(cutting.axes, cutting.shape, grid.counts, strict=True)
    return math.prod(
        length + 2 * cutting.halos.get(letter, 0) * (count - 1) for letter, length, count in axes
    )
