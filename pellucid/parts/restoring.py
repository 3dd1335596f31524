"""Restoring one part, from the plan alone."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pellucid.axes import position_axes, position_shape
from pellucid.core.context import Place
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.core.runtime.tiling import Tile
from pellucid.core.signal import Units
from pellucid.formats.before import are_same
from pellucid.formats.contents import Array, File
from pellucid.formats.lazy import sides
from pellucid.image import Image
from pellucid.parts.geometry import relative, without_channels
from pellucid.parts.part_file import PartWriter
from pellucid.parts.plan import Plan, context_of
from pellucid.parts.reports import blank_report, note_of
from pellucid.parts.work import Work
from pellucid.pipeline import glow
from pellucid.pipeline.intake import is_anything_known, opaque_value
from pellucid.pipeline.steps import asks_for_floats, run_steps, what_is_filled
from pellucid.result import Result

_NOTHING_KNOWN = "Some gaps are wider than a part. Their middle has the data's median, and certainty 0."


def array_name(output: str, layer: int) -> str:
    return f"{output} {layer}"


def restore_part(work: Work, plan: Plan, number: int, file: File, on_progress: ProgressCallback) -> None:
    """Write the part's outputs, with what its tiles reported, to an empty file."""
    writer, done = PartWriter(file), 0
    reports: list[list[dict[str, Any]]] = []
    findings = dict(plan.findings or {})
    total = sum(math.prod(sides(plan.parts(layer).core(number))) for layer in range(len(plan.layers)))
    for index, (layer, own) in enumerate(zip(work.layers, plan.layers, strict=True)):
        core, arrays = plan.parts(index).core(number), dict[str, Array]()
        reports.append([])
        for tile in (own.tiles.tile(each, own.halos) for each in own.tiles.touching(core)):
            samples = math.prod(sides(tile.core))

            def tell(fraction: float, start: int = done, samples: int = samples) -> None:
                on_progress((start + fraction * samples) / total)

            result = _restore_tile(work, plan, index, tile, findings, tell)
            made, axes = _on_output(work, layer.axes, tile), work.grid.axes(layer.axes)
            cores, own_core = _cores(result.outputs, made, axes), work.grid.region(layer.axes, core)
            if any(output.name == "mask" for output in work.outputs):  # Only the other planes may have one.
                cores.setdefault("mask", np.zeros(cores["certainty"].shape, bool))
            for name in (output.name for output in work.outputs if output.name in cores):
                place, shape = relative(made.core, own_core), sides(own_core)
                if cores[name].ndim < len(shape):
                    place, shape = without_channels(place, axes), position_shape(axes, shape)
                if name not in arrays:
                    arrays[name] = np.zeros(shape, cores[name].dtype)
                arrays[name][place] = cores[name]
            is_kept = result.source is None or are_same(result.source.data[tile.inner], cores["image"])
            reports[-1].append(note_of(result.report, layer, tile, cores) | {"is_kept": is_kept})
            done += samples
            del result, cores
        for name, array in arrays.items():
            axes = work.grid.axes(layer.axes)
            axes = axes if array.ndim == len(axes) else position_axes(axes)
            writer.add(array_name(name, index), array, axes.index("Y"))
    writer.finish({"layers": reports})


def _restore_tile(
    work: Work, plan: Plan, index: int, tile: Tile, findings: dict[str, Any], on_progress: ProgressCallback
) -> Result:
    layer, own = work.layers[index], plan.layers[index]
    image = glow.tell(layer.read(tile.outer), own.glows)
    outer, lengths = (
        dict(zip(layer.axes, tile.outer, strict=True)),
        dict(zip(layer.axes, layer.shape, strict=True)),
    )
    place = layer.place((outer["Y"].start, outer["X"].start))
    if layer.may_have_gaps and not is_anything_known(image):
        return _unknown(work, index, image, own.units or Units(), place)
    context = replace(
        context_of(work, index, findings),
        spans="".join(letter for letter in "YX" if outer[letter] == slice(0, lengths[letter])),
        origin=place.origin,
    )
    whole = own.units, None if plan.findings is None else context
    return run_steps(image, work.steps_of(index), on_progress, whole=whole, place=place)


def _unknown(work: Work, layer: int, image: Image, units: Units, place: Place) -> Result:
    """For a tile of which nothing is known. What a mask hides must not come back as it was."""
    (fill_marked, fill_masked), axes = what_is_filled(work.steps), str(image.axes)
    is_masked = np.asarray(image.certainty) == 0 if image.certainty is not None else False
    is_filled = np.broadcast_to(
        np.where(is_masked, fill_masked, fill_marked), position_shape(axes, image.data.shape)
    )
    samples = image.data.astype(np.float32 if asks_for_floats(work.steps) else image.data.dtype)
    channels = np.moveaxis(samples, axes.index("C"), 0) if "C" in axes else samples[None]
    channels[: len(channels) - bool(image.alpha), is_filled] = units.offset
    if image.alpha and fill_marked:
        channels[-1][~(channels[-1] > 0)] = opaque_value(image)
    made, plane = work.grid.outline(image, place.origin), (axes.index("Y"), axes.index("X"))
    if work.grid.develops:
        samples = np.zeros(made.data.shape, np.float32 if asks_for_floats(work.steps) else made.data.dtype)
    else:
        samples = np.moveaxis(
            work.grid.nearest(np.moveaxis(samples, plane, (-2, -1)), place), (-2, -1), plane
        )
    positions = position_shape(str(made.axes), samples.shape)
    outputs = {
        "image": samples,
        "certainty": np.zeros(positions, np.float32),
        "uncertainty": np.full(samples.shape, min(units.scale, float(np.finfo(np.float32).max)), np.float32),
        "mask": np.zeros(positions, bool),
    }
    report = blank_report(work, layer, [_NOTHING_KNOWN] if is_filled.any() else [])
    return Result(outputs, report.as_json(), source=image)


def _on_output(work: Work, axes: str, tile: Tile) -> Tile:
    core, outer = (work.grid.region(axes, region) for region in (tile.core, tile.outer))
    return Tile(core, outer, relative(core, outer))


def _cores(outputs: Mapping[str, Array], tile: Tile, axes: str) -> dict[str, Array]:
    return {
        name: array[tile.inner if array.ndim == len(axes) else without_channels(tile.inner, axes)]
        for name, array in outputs.items()
        if name != "psf"
    }
