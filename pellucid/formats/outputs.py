"""Turning what is to be written into an `Image` with named axes and the metadata that applies to it."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pellucid.axes import position_axes, position_shape
from pellucid.errors import InvalidParameterError, describe_unknown
from pellucid.formats.before import Before, with_before
from pellucid.formats.contents import Array, present
from pellucid.formats.display import display_window
from pellucid.formats.history import line_for
from pellucid.formats.keys import KEYS
from pellucid.formats.painting import PAINTED, chart, paint, shading_of
from pellucid.formats.provenance import circumstances
from pellucid.formats.regridding import fit_geometry
from pellucid.formats.rows import TABULAR, check_tabular
from pellucid.formats.samples import length_of, picture_alpha, quantised
from pellucid.formats.table import FORMATS, JSON, Format, format_written_for
from pellucid.image import Image
from pellucid.regrid import OutputGrid
from pellucid.result import Result
from pellucid.validation import settle


def as_image(given: Image | ArrayLike, target: Format) -> Image:
    """Check an image or an array, and name its axes."""
    image = settle(replace(given, certainty=None) if isinstance(given, Image) else given)
    is_bare = "format" not in image.metadata or image.metadata["format"] == "npy"
    if is_bare and not image.alpha and not target.bands and "colour" not in image.metadata:
        image = replace(image, alpha=picture_alpha(length_of(image, "C")))
    return image


def kind_of(result: Result, name: str, kind: str | None) -> str:
    if name not in result.outputs:
        raise InvalidParameterError(describe_unknown("output", name, result.outputs))
    if kind is not None:
        return kind
    if name in result.kinds:
        return result.kinds[name]
    if name in ("image", "certainty", "psf"):
        return name
    return "mask" if result.outputs[name].dtype == bool else "magnitude"


def default_format(result: Result, name: str, kind: str | None) -> Format:
    source, developed = result.outline, OutputGrid.of_report(result.report).format
    own = format_written_for(developed or (source.metadata if source else {}).get("format", "tiff"))
    if kind_of(result, name, kind) == "psf":
        return FORMATS["tiff"]
    if kind_of(result, name, kind) in TABULAR:
        return JSON
    if kind_of(result, name, kind) == "picture" and len(result.report.get("axes", "").replace("C", "")) == 2:
        return FORMATS["png"]
    is_as_given = source is None or result.outputs[name].dtype == source.data.dtype
    fits = kind_of(result, name, kind) == "image" and (is_as_given or own.name == "npy")
    return own if fits or own.holds("maps") else FORMATS["tiff"]


def output_image(result: Result, name: str, kind: str | None, target: Format) -> tuple[Image, list[str]]:
    """One output, ready to be fitted to `target`, and warnings."""
    kind, array = kind_of(result, name, kind), result.outputs[name]
    source = result.outline or Image(result.outputs.get("image", array), result.report.get("axes"))
    if target is JSON:
        check_tabular(name, kind)
    if kind in TABULAR:
        return _table_image(result, name, kind, target)
    if kind == "image":
        is_developed = OutputGrid.of_report(result.report).develops and array.dtype == source.data.dtype
        if is_developed and max(target.depths or [16]) < 16 and any(array.strides):
            array = quantised(array, (0, np.iinfo(array.dtype).max), 8)  # Its 16 bits were never the input's.
        source = source if array.dtype == source.data.dtype else replace(source, value_range=None)
        image = as_image(replace(source, data=array, metadata=_restored(source, result)), target)
        return with_before(image, Before.of(source, array, result.report)), []
    if kind == "psf":
        source = Image(array, "ZYX"[-array.ndim :])
    image = _map_image(array, settle(replace(source, certainty=None)), name, target)
    history = present(history=line_for(result.report, is_map=True))
    image = replace(image, metadata={**image.metadata, **history})
    if kind == "picture" or (kind in PAINTED and target.depths):
        axes = position_axes(str(image.axes))
        colours = paint(
            array,
            axes,
            kind,
            display_window(array, kind),
            result.outputs.get(shading_of(name, result.outputs)),
        )
        metadata = {key: value for key, value in image.metadata.items() if key not in ("colour", "shape")}
        if kind != "picture" or colours.shape == array.shape or target.depths:
            warnings = (
                [] if kind == "picture" else [f"{name} was drawn in colour for viewing. TIFF is exact."]
            )
            return replace(image, data=colours, axes=axes + "C", metadata=metadata), warnings
    if target.depths is None:
        return image, []
    low, high = window = display_window(array, kind)
    warning = f"{name} was scaled for viewing: black is {low:.7g} and white is {high:.7g}. TIFF is exact."
    data = image.data[..., :-1] if source.alpha and array.shape == source.data.shape else image.data
    return replace(image, data=quantised(data, window, 8)), [] if kind == "mask" else [warning]


def _table_image(result: Result, name: str, kind: str, target: Format) -> tuple[Image, list[str]]:
    array = result.outputs[name]
    if kind == "profile" and target.depths:
        raise InvalidParameterError(f"{name} is a noise profile, and no picture. Choose json.")
    if kind == "histogram" and target.depths:
        return Image(chart(array), "YXC"), [f"{name} was drawn as a chart. JSON is exact."]
    if target.depths or (not array.size and target.name not in ("json", "npy")):
        raise InvalidParameterError(f"{name} is a table of {len(array)} rows. Choose json or npy.")
    columns = result.report.get("columns", {}).get(name)
    metadata = {"map": name, "kind": kind, "shape": array.shape, "columns": columns}
    return Image(array.reshape(-1, array.shape[-1]), "YX", metadata=metadata), []


def _restored(source: Image, result: Result) -> dict[str, Any]:
    """The source's metadata, with what was done to the samples."""
    steps = result.report.get("steps", [result.report])
    named = [step for step in steps if "method" in step]
    settings = json.dumps([[step["method"], step.get("params")] for step in named], sort_keys=True)
    done = {"methods": [step["method"] for step in named], "settings": settings + circumstances(result)}
    return {**source.metadata, **done, **present(history=line_for(result.report, is_map=False))}


def _map_image(array: Array, source: Image, name: str, target: Format) -> Image:
    """A map has a value for each sample, for each position, or components for each position."""
    axes, shape = str(source.axes), source.data.shape
    positions = position_shape(axes, shape)
    holder = FORMATS["tiff"] if target.name == "zip" else target  # A zip's members hold it.
    metadata = _true_of_a_map(source, holder) | {"map": name, "colour": "bands"}
    # The image's own warnings tell of a position that the target cannot hold.
    geometry = fit_geometry(source, target)[0]
    placed = partial(Image, geometry=geometry)
    if array.shape == shape:
        return placed(array, axes, metadata=metadata)
    if array.shape == positions:
        return placed(array, position_axes(axes), metadata=metadata)
    # `shape` lets npy give back a tensor's two component axes, or a list's single one.
    metadata["shape"] = array.shape
    if array.shape[: len(positions)] == positions:
        return placed(array.reshape(*positions, -1), position_axes(axes) + "C", metadata=metadata)
    rows = np.atleast_2d(array)
    rows = rows.reshape(int(np.prod(rows.shape[:-1])), rows.shape[-1])
    return Image(rows, "YX", metadata={"map": name, "shape": array.shape})


def _true_of_a_map(source: Image, target: Format) -> dict[str, Any]:
    """What places the image in space and time, as far as the target can hold it."""
    held = {name: key for name, key in KEYS.items() if not key.title or target.holds(name)}
    left = {name: held[name].of_a_map(value) for name, value in source.metadata.items() if name in held}
    return {name: value for name, value in left.items() if value is not None}
