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
from pellucid.formats.samples import colour_of, spacing_of, stated_spacing
from pellucid.image import Image


def describe(
    image: Image,
    layout: Mapping[str, Any],
    shape: tuple[int, ...],
    axes: str,
    tags: dict[int, Any],
    options: dict[str, Any],
) -> dict[str, Any] | None:
    """Record the axes and spacing in `tags` and `options`, or else return them as notes for tifffile."""
    metadata, spacing = image.metadata, spacing_of(image)
    if "resolution" in metadata:
        y, x, unit = metadata["resolution"]
        options |= {"resolution": (x, y), "resolutionunit": {"inch": 2, "cm": 3, None: 1}[unit]}
    is_unchanged = bool(layout) and layout["form"][0] == image.axes
    is_calibrated = (
        bool(spacing) and bool(metadata.get("unit") or "Z" in spacing) and "geotiff" not in metadata
    )
    if "shape" in metadata and axes == "YX":  # A table or a list, which tifffile can give back as it was.
        tags[DESCRIPTION] = text_entry(json.dumps({"shape": metadata["shape"]}))
    elif is_unchanged and "ome" in metadata and set(layout["stored_axes"]) <= set("TZCYXS"):
        tags[DESCRIPTION] = Entry(ifd.ASCII, ome.rewritten(metadata["ome"], axes, shape) + b"\0")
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
    elif is_unchanged and not layout["shaped"] and "ome" not in metadata:
        return None
    elif is_calibrated and DESCRIPTION not in tags and _suits_imagej(image, shape, axes):
        tags[DESCRIPTION] = _imagej_description(image, shape, axes)
    else:
        return None if axes in ("YX", "YXS") and not _has_notes(image) else _notes(image, axes)
    if is_calibrated and not (is_unchanged and "resolution" in metadata):
        options |= {"resolution": (1 / spacing["X"], 1 / spacing["Y"]), "resolutionunit": 1}
    return None


def _wants_ome(image: Image) -> bool:
    return ".ome." in image.metadata.get("suffix", "") or bool(
        {"wants_ome", "channel_names"} & image.metadata.keys()
    )


def _has_notes(image: Image) -> bool:
    metadata = image.metadata
    is_calibrated = image.spacing is not None and not {"geotiff", "resolution"} & set(metadata)
    return is_calibrated or "notes" in metadata


def _notes(image: Image, axes: str) -> dict[str, Any]:
    notes = {**image.metadata.get("notes", {}), "axes": axes}
    if image.spacing is not None:
        notes |= {"sample_spacing": stated_spacing(image), "unit": image.metadata.get("unit")}
    return notes


def _suits_imagej(image: Image, shape: tuple[int, ...], axes: str) -> bool:
    is_rgb = shape[-1] == 3 and image.data.dtype == np.uint8 and colour_of(image) == "rgb"
    return (
        image.data.dtype in (np.uint8, np.uint16, np.float32)
        and re.fullmatch("T?Z?C?YX" + "S?" * is_rgb, axes) is not None
        and min(shape) > 1
        and "notes" not in image.metadata
    )


def _imagej_description(image: Image, shape: tuple[int, ...], axes: str) -> Entry:
    spacing = spacing_of(image)
    # ImageJ knows no unknown depth: it takes an absent one for 1.
    stated = {"spacing": spacing.get("Z"), "finterval": stated_spacing(image).get("T")}
    if spacing:
        stated["unit"] = image.metadata.get("unit", "pixel").replace("Å", "\\u00C5")
    entries: dict[str, Any] = {key: value for key, value in stated.items() if value is not None}
    return text_entry(imagej_description(shape, axes=axes, rgb="S" in axes, **entries))
