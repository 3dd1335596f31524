"""What a part keeps of its tiles' reports, and one report from all of them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from pellucid.core.network.identity import weights_hash
from pellucid.core.runtime.tiling import Tile
from pellucid.formats.contents import Array
from pellucid.parts.plan import Plan, public_plan
from pellucid.parts.work import Layer, Work
from pellucid.report import Json, Parts, Report, Rms, StepReport
from pellucid.version import VERSION

#: Of one part: a list for each layer, with an entry for each tile.
Notes = Sequence[Sequence[Json]]


def blank_report(work: Work, layer: int, warnings: Sequence[str] = ()) -> Report:
    """Of a tile that no step ran on."""
    steps = [step.account({}) for step in work.steps_of(layer)]
    made_by = {"version": VERSION, "weights": weights_hash()}
    return Report.of(steps, axes=work.layers[layer].axes, warnings=[*warnings], seconds=0, **made_by)


def note_of(report: Mapping[str, Any], layer: Layer, tile: Tile, cores: Mapping[str, Array]) -> Json:
    """The tile's report, of its core alone. `cores` are its outputs without the halo."""

    def of_the_core(step: StepReport) -> Json:
        changes: Json = {}
        if "defects" in step.model_fields_set:
            changes["defects"] = int(np.count_nonzero(cores["mask"]))
        if (axis := _sliced_axis(step, layer)) is not None:
            changes["slices"] = _slices_told(step, tile, axis)
        return changes

    own = Report.model_validate(report).with_each_step(of_the_core)
    return {"report": own.as_json(), "samples": cores["image"].size}


def _sliced_axis(step: StepReport, layer: Layer) -> int | None:
    apart = (layer.axes.find(letter) for letter in "CTZ" if letter in step.params["independent"].upper())
    return next((axis for axis in apart if axis >= 0 and layer.shape[axis] > 1), None)


def _slices_told(step: StepReport, tile: Tile, axis: int) -> list[Json]:
    """A slice that lies in several tiles is told of by the first."""
    if any(span.start for other, span in enumerate(tile.core) if other != axis):
        return []
    count = tile.outer[axis].stop - tile.outer[axis].start
    # A tile with a single slice has reported it as its own findings.
    alone = {name: value for name, value in step.as_json().items() if name in ("noise", "plan", "check")}
    return (step.slices or [alone] * count)[tile.inner[axis]]


def _report_in(note: Json, work: Work, layer: int) -> Report:
    if "report" in note:
        report, samples = Report.model_validate(note["report"]), note["samples"]
        return report.but(rms=report.rms.but(samples=samples)) if "rms" in report.model_fields_set else report
    # Parts of format 2 hold the first tile's report in full, and these few fields for every tile.
    stored = {name: note[name] for name in ("warnings", "seconds", "rms") if note.get(name) is not None}
    return Report.model_validate((note["full"] or blank_report(work, layer).as_json()) | stored)


def pooled_error(work: Work, parts: Iterable[Notes]) -> float | None:
    """The RMS error that is expected in these parts together."""
    reports = (
        _report_in(note, work, layer) for notes in parts for layer, own in enumerate(notes) for note in own
    )
    found = [report.rms for report in reports if "rms" in report.model_fields_set]
    return reduce(Rms.merged, found).error if found else None


def merged(work: Work, plan: Plan, parts: Iterable[Notes]) -> Report:
    """From the notes of these parts, in order."""
    layers: list[Report] = []
    sigmas: list[float | None] = []
    for notes in parts:
        tiles = [[_report_in(note, work, layer) for note in own] for layer, own in enumerate(notes)]
        latest = [reduce(Report.merged, own) for own in tiles]
        layers = [*map(Report.merged, layers, latest)] if layers else latest
        sigmas.append(_mean_sigma(tiles[0]))
    layers = [layer.with_each_step(_faults_that_showed) for layer in layers]
    report, source = layers[0], work.grid.outline(work.source.image)
    if work.is_in_planes:
        report = report.beside(layers[1], "rms", "faults").but(chroma=layers[1].as_json())
    return report.but(
        plan=public_plan(work, plan, [layer.plan for layer in layers]),
        parts=Parts(count=len(sigmas), sigmas=sigmas),
        **({"grid": work.grid.as_json()} if work.grid else {}),
        axes=source.axes,
        spacing=source.spacing and [*map(float, source.spacing)],
        warnings=[*dict.fromkeys([*source.metadata.get("warnings", ()), *report.warnings])],
    )


def _faults_that_showed(step: StepReport) -> Json:
    return {"faults": [fault for fault in step.faults if fault.has_shown]} if step.faults else {}


def _mean_sigma(tiles: Sequence[Report]) -> float | None:
    """Of the first step that tells of noise."""
    told = ([s.noise.sigma for s in tile.each_step() if "noise" in s.model_fields_set] for tile in tiles)
    found = [sigmas[0] for sigmas in told if sigmas]
    return float(np.mean(found)) if found else None
