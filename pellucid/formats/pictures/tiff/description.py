"""Recording axes and spacing in a TIFF's description, as OME, ImageJ or tifffile does."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import imagej_description

from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Entry
from pellucid.formats.pictures.tiff import ome
from pellucid.formats.pictures.tiff.tags import DESCRIPTION, text_entry
from pellucid.formats.samples import colour_of, is_moved, steps_of
from pellucid.geometry import WORLD
from pellucid.image import Image

_IMAGEJ_OWN = re.compile(
    rb"(ImageJ|images|channels|slices|frames|hyperstack|spacing|finterval|.?unit|.origin)="
)


def describe(
    image: Image,
    layout: Mapping[str, Any],
    shape: tuple[int, ...],
    axes: str,
    tags: dict[int, Any],
    options: dict[str, Any],
) -> dict[str, Any] | None:
    """Record the axes and spacing in `tags` and `options`, or else return them as notes for tifffile."""
    if image.geometry.space:  # Only GeoTIFF's own tags can say where it lies on the map.
        image = replace(image, geometry=image.geometry.unplaced())
    metadata, spacing = image.metadata, steps_of(image)
    if "resolution" in metadata:
        y, x, unit = metadata["resolution"]
        options |= {"resolution": (x, y), "resolutionunit": {"inch": 2, "cm": 3, None: 1}[unit]}
    geometry, is_stale = image.geometry, is_moved(image)
    is_unchanged = bool(layout) and _remaining(layout["form"][0], image) == image.axes
    has_sides = {"Y", "X"} <= spacing.keys()
    is_calibrated = has_sides and bool(geometry.unit or "Z" in spacing) and "geotiff" not in metadata
    if "shape" in metadata and axes == "YX":  # A table or a list, which tifffile can give back as it was.
        tags[DESCRIPTION] = text_entry(json.dumps({"shape": metadata["shape"]}))
    elif is_unchanged and "ome" in metadata and set(layout["stored_axes"]) <= set("TZCYXS"):
        tags[DESCRIPTION] = Entry(
            ifd.ASCII, ome.rewritten(metadata["ome"], axes, shape, geometry if is_stale else None) + b"\0"
        )
        return None
    elif _wants_ome(image) and ome.can_describe(image, axes):
        if isinstance(own := tags.get(DESCRIPTION), Entry):
            settings = {
                **metadata.get("instrument", {}),
                "Description": own.data.rstrip(b"\0").decode(errors="replace"),
            }
            image = replace(image, metadata={**metadata, "instrument": settings})
        tags[DESCRIPTION] = text_entry(ome.created(image, axes, shape))
    elif is_unchanged and "imagej" in metadata:
        tags |= metadata["imagej"]
        if is_stale:
            tags[DESCRIPTION] = _imagej_description(image, shape, axes, tags[DESCRIPTION].data)
    elif is_unchanged and not layout["shaped"] and "ome" not in metadata and not (is_stale and is_calibrated):
        return None
    elif is_calibrated and DESCRIPTION not in tags and _suits_imagej(image, shape, axes):
        tags[DESCRIPTION] = _imagej_description(image, shape, axes)
    else:
        return None if axes in ("YX", "YXS") and not _has_notes(image) else _notes(image, axes)
    has_own_resolution = is_unchanged and "resolution" in metadata and not is_stale
    if (is_calibrated and not has_own_resolution) or (has_sides and is_stale and "imagej" in metadata):
        options |= {"resolution": (1 / spacing["X"], 1 / spacing["Y"]), "resolutionunit": 1}
    return None


def _remaining(axes: str, image: Image) -> str:
    """Without those that the geometry says are gone."""
    return "".join(letter for letter in axes if letter == "C" or image.geometry.change[letter].step)


def _wants_ome(image: Image) -> bool:
    return ".ome." in image.metadata.get("suffix", "") or bool(
        {"wants_ome", "channel_names"} & image.metadata.keys()
    )


def _has_notes(image: Image) -> bool:
    metadata = image.metadata
    is_told_by_tags = "geotiff" in metadata or ("resolution" in metadata and not image.geometry.unit)
    return (bool(place_notes(image)) and not is_told_by_tags) or "notes" in metadata


def _notes(image: Image, axes: str) -> dict[str, Any]:
    return {**image.metadata.get("notes", {}), "axes": axes, **place_notes(image)}


def place_notes(image: Image) -> dict[str, Any]:
    """The geometry, among tifffile's notes."""
    geometry = image.geometry.in_unit(image.geometry.unit)
    origin = {each: geometry[each].origin for each in WORLD if geometry[each].origin is not None}
    notes = {"sample_spacing": steps_of(image), "unit": geometry.unit}
    if geometry.is_placed and not geometry.space:
        return notes | {"sample_origin": origin}
    return notes if notes["sample_spacing"] else {}


def _suits_imagej(image: Image, shape: tuple[int, ...], axes: str) -> bool:
    is_rgb = shape[-1] == 3 and image.data.dtype == np.uint8 and colour_of(image) == "rgb"
    return (
        image.data.dtype in (np.uint8, np.uint16, np.float32)
        and re.fullmatch("T?Z?C?YX" + "S?" * is_rgb, axes) is not None
        and min(shape) > 1
        and "notes" not in image.metadata
        # It counts the origin in samples.
        and ("Z" not in axes or bool(image.geometry.z.step) or not image.geometry.z.origin)
    )


def _imagej_description(image: Image, shape: tuple[int, ...], axes: str, earlier: bytes = b"") -> Entry:
    """It keeps the lines of an `earlier` one that tell of neither the layout nor the geometry."""
    steps, geometry = steps_of(image), image.geometry
    stated: dict[str, Any] = {"spacing": steps.get("Z"), "finterval": steps.get("T")}
    if steps.keys() & set(WORLD):
        stated["unit"] = re.sub(r"[^ -~]", lambda match: f"\\u{ord(match[0]):04X}", geometry.unit or "pixel")
        # ImageJ takes an absent distance for 1, and so it must be told that this is no length.
        stated["zunit"] = "pixel" if "Z" in axes and "Z" not in steps else None
    for letter in WORLD:
        if origin := geometry[letter].in_unit(geometry.unit).origin:
            stated[f"{letter.lower()}origin"] = -origin / steps.get(letter, 1)
    entries = {key: value for key, value in stated.items() if value is not None}
    lines = imagej_description(shape, axes=axes, rgb="S" in axes, **entries).encode().splitlines()
    others = [line for line in earlier.rstrip(b"\0").splitlines() if not _IMAGEJ_OWN.match(line)]
    renamed = {line.partition(b"=")[0] for line in others}
    lines = [line for line in lines if line.partition(b"=")[0] not in renamed]
    return Entry(ifd.ASCII, b"\n".join([*lines, *others]) + b"\n\0")
