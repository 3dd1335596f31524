"""An image's axes and scales.

Up to version 0.5 a multiscale has one list of axes. From 0.6 on it has named coordinate systems: every
level maps to the same one, the intrinsic system, and further transformations lead from there to the others.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import Array
from pellucid.geometry import WORLD, Geometry
from pellucid.units import is_length, unit_name

_LETTERS = {"time": "T", "channel": "C"}


def system_name(end: Any) -> Any:
    """The system at a transformation's input or output. Drafts of 0.6 give the bare name."""
    return end.get("name") if isinstance(end, dict) else end


def axes_of(multiscale: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Those of the arrays. The earliest versions name none."""
    holder = multiscale
    if systems := multiscale.get("coordinateSystems"):
        moves = multiscale["datasets"][0].get("coordinateTransformations") or [{}]
        intrinsic = system_name(moves[-1].get("output"))
        holder = next((system for system in systems if system["name"] == intrinsic), systems[0])
    return [{"name": axis} if isinstance(axis, str) else axis for axis in holder.get("axes", ())]


def is_field(multiscale: Mapping[str, Any]) -> bool:
    """Whether it is no image, but the vectors of a transformation."""
    return any(axis.get("type") in ("displacement", "coordinate") for axis in axes_of(multiscale))


def letters_of(axes: Sequence[Mapping[str, Any]]) -> str:
    """An axis with a name of its own gets the first letter that is left, counted from the last axis."""
    letters = [_LETTERS.get(axis.get("type", ""), str(axis["name"]).upper()) for axis in axes]
    free = [letter for letter in "XYZCT" if letter not in letters]
    for index in reversed(range(len(letters))):
        if letters[index] not in tuple("TZYXC") or letters[index] in letters[index + 1 :]:
            letters[index] = free.pop(0)
    return "".join(letters)


def geometry(multiscale: Mapping[str, Any], finest: Any) -> tuple[str, Geometry]:
    """With the letters of the axes."""
    names = getattr(finest.metadata, "dimension_names", None) or "tczyx"[-finest.ndim :]
    stated = axes_of(multiscale) or [{"name": name} for name in names]
    if len(stated) != finest.ndim:
        raise ValueError(f"it names {len(stated)} axes for an array with {finest.ndim}")
    letters = letters_of(stated)
    units = {letter: axis.get("unit") for letter, axis in zip(letters, stated, strict=True)}
    moves = [*multiscale["datasets"][0].get("coordinateTransformations", ())]
    if "coordinateSystems" not in multiscale:
        moves += multiscale.get("coordinateTransformations", ())
    scales, shifts = (dict(zip(letters, each, strict=True)) for each in linear(moves, finest.ndim))
    # Every axis must have a scale, so a bare 1 is how a file says that it knows none.
    in_space = [letter for letter in letters if letter in WORLD]
    has_unit = any(is_length(unit_name(units[letter])) for letter in in_space)
    are_ratios = not has_unit and any(scales[letter] != 1 for letter in in_space)
    steps = {
        each: scale
        for each, scale in scales.items()
        if units[each] or scale != 1 or (are_ratios and each in WORLD)
    }
    found = Geometry.of(
        steps, units, {each: shift for each, shift in shifts.items() if shift or each in steps}
    )
    reversed_axes = (letter for letter in in_space if scales[letter] < 0)
    return letters, found.with_axes(
        {each: replace(found[each], direction=tuple(-found.direction(each))) for each in reversed_axes}
    )


def linear(moves: Sequence[Mapping[str, Any]], ndim: int) -> tuple[Array, Array]:
    """The one scale, and the one translation after it, that do what all of these do."""
    scales, shifts = np.ones(ndim), np.zeros(ndim)
    for move in moves:
        if "transformations" in move and move.get("type") == "sequence":
            times, plus = linear(move["transformations"], ndim)
            scales, shifts = scales * times, shifts * times + plus
        elif "scale" in move:
            scales, shifts = scales * move["scale"], shifts * move["scale"]
        elif np.shape(move.get("translation", ())) == (ndim,):
            shifts = shifts + move["translation"]
        elif move.get("type") not in ("identity", "translation"):
            raise UnsupportedFormatError(
                f"The OME-Zarr places its samples by a transformation of type {str(move.get('type'))[:40]!r} "
                "that lists no scales. Save it with a scale and a translation for each level."
            )
    return scales, shifts


def paths_in(moves: Any) -> Iterator[str]:
    """The arrays and groups that transformations refer to."""
    if isinstance(moves, dict):
        if isinstance(moves.get("path"), str):
            yield moves["path"]
        moves = [*moves.values()]
    for each in moves if isinstance(moves, list) else ():
        yield from paths_in(each)


def move_level(dataset: dict[str, Any], path: str) -> None:
    """From 0.6 on, a level's transformation repeats its path."""
    dataset["path"] = path
    for move in dataset.get("coordinateTransformations", ()):
        if "input" in move:
            move["input"] = {"path": path} if isinstance(move["input"], dict) else path
