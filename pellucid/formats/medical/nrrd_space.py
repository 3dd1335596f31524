"""The fields of a NRRD header that say where its samples lie."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pellucid.formats.contents import Array
from pellucid.geometry import WORLD, Geometry
from pellucid.image import Image
from pellucid.units import factor, in_ascii

#: All that `fields_for` states anew.
FIELDS = (
    *("space", "space dimension", "space units", "space origin", "space directions"),
    *("spacings", "units", "axis mins", "axis maxs", "centerings", "thicknesses"),
)
_USUAL_SPACE = "left-posterior-superior"
# The signs that lead to right, anterior, superior.
_SPACES = {
    "right-anterior-superior": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    _USUAL_SPACE: (-1, -1, 1),
}
_SPACES |= {"".join(word[0] for word in name.split("-")): signs for name, signs in _SPACES.items()}
_SPACES |= {name + ("-time" if "-" in name else "t"): signs for name, signs in _SPACES.items()}


def vector(direction: Any) -> Array | None:
    return None if direction is None or np.isnan(direction).any() else np.asarray(direction, float)


def geometry_of(header: Mapping[str, Any], order: str) -> Geometry:
    """`order` has the letters, from the fastest axis. Each has a direction in space, or else a spacing."""
    apart = _along_own_axes(header, order)
    given = zip(order, map(vector, header.get("space directions", ())), strict=False)
    if not (vectors := {letter: each for letter, each in given if each is not None}):
        return apart
    signs = _SPACES.get(str(header.get("space")).lower())
    units = [*header.get("space units", ()), *[""] * 4]
    unit = units[0] or ("mm" if "space" in header else None)
    times = np.array([factor(each, unit) for each in units[:3]]) * (signs or 1)
    affine = np.eye(4)
    for column, own in enumerate((*map(vectors.get, WORLD), vector(header.get("space origin")))):
        if own is not None:
            affine[:3, column] = np.append(own, np.zeros(3))[:3] * times
    steps = {letter: math.hypot(*affine[:3, WORLD.index(letter)]) for letter in WORLD if letter in vectors}
    found = Geometry.from_affine(affine, unit, signs and "patient", steps)
    if "space origin" not in header and not found.is_placed:
        found = found.unplaced()
    time = Geometry.of({"T": math.hypot(*vectors["T"])}, {"T": units[3]}) if "T" in vectors else apart
    return replace(found, t=time.t)


def _along_own_axes(header: Mapping[str, Any], order: str) -> Geometry:
    steps, units, starts, centrings = (
        dict(zip(order, header.get(name, ()), strict=False))
        for name in ("spacings", "units", "axis mins", "centerings")
    )
    # Unless samples are nodes, an axis begins at the edge of its first cell.
    origin = {
        letter: start + (0 if centrings.get(letter) == "node" else steps.get(letter, math.nan) / 2)
        for letter, start in starts.items()
        if not steps.get(letter, 0) < 0
    }
    return Geometry.of(steps, units, origin)


def needs_depth(geometry: Geometry, axes: str) -> bool:
    """Whether a picture must get a Z of length 1, since ITK reads only as many axes as the space has."""
    return "Z" not in axes and bool(
        geometry.space or geometry.direction("X")[2] or geometry.direction("Y")[2]
    )


def fields_for(image: Image, order: str, space: str | None, warnings: list[str]) -> dict[str, Any]:
    """`space` is the one that the input had."""
    geometry = image.geometry
    has_steps = all(geometry[letter].step for letter in str(image.axes) if letter in WORLD)
    # Only axes that are in no space can be read by ITK together with a time.
    is_apart = geometry.is_aligned and not geometry.space and "T" in order
    if geometry.is_placed and has_steps and not is_apart:
        return _in_space(geometry, order, space) | _by_axis(Geometry(t=geometry.t.in_unit("s")), order, "T")
    if not geometry.is_aligned:
        warnings.append("NRRD cannot hold the directions of axes whose spacing is unknown: left out.")
        geometry = geometry.unplaced()
    return _by_axis(geometry, order, "TZYX")


def _in_space(geometry: Geometry, order: str, space: str | None) -> dict[str, Any]:
    affine, fields = geometry.affine()[:3], dict[str, Any]()
    if geometry.space:
        is_usable = str(space).lower() in _SPACES and not str(space).lower().endswith(("t", "time"))
        fields["space"] = space if is_usable else _USUAL_SPACE
        affine = affine * np.reshape(_SPACES[fields["space"].lower()], (3, 1)) + 0
    else:
        affine = affine if "Z" in order else affine[:2]
        fields["space dimension"] = len(affine)
    none = np.full(len(affine), math.nan)
    fields["space directions"] = np.array(
        [affine[:, WORLD.index(each)] if each in WORLD else none for each in order]
    )
    fields["space origin"] = affine[:, 3]
    return fields | ({"space units": [in_ascii(geometry.unit)] * len(affine)} if geometry.unit else {})


def _by_axis(geometry: Geometry, order: str, letters: str) -> dict[str, Any]:
    """NaN is NRRD's word for a number that is not known."""
    axes = [geometry[letter] if letter in letters else Geometry().t for letter in order]
    fields: dict[str, Any] = {}
    if any(axis.step for axis in axes):
        fields["spacings"] = [axis.step or math.nan for axis in axes]
    if any(axis.origin for axis in axes):
        fields["axis mins"] = [math.nan if axis.origin is None else axis.origin for axis in axes]
        fields["centerings"] = ["???" if axis.origin is None else "node" for axis in axes]
    if fields and any(axis.unit for axis in axes):
        fields["units"] = [in_ascii(axis.unit or "") for axis in axes]
    return fields
