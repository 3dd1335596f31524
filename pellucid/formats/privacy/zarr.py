"""An OME-Zarr's attributes."""

import re
from dataclasses import replace
from typing import Any

from pellucid.erasure import Erased
from pellucid.formats.privacy.previews import without_encoded
from pellucid.formats.privacy.words import Vocabulary
from pellucid.formats.science.ome_zarr.coordinates import letters_of, paths_in, system_name
from pellucid.units import is_unit

_NAMES = """
ome version multiscales axes name type unit datasets coordinateTransformations scale translation
omero channels color window min max start end active coefficient inverted family rdefs defaultT defaultZ model
coordinateSystems transformations input output discrete affine rotation mapAxis forward inverse
transformation inputAxes outputAxes input_axes output_axes createdOutputs droppedInputs
"""
_WORDS = Vocabulary(
    "space time channel array scale translation identity linear color greyscale dev rc "
    "sequence affine rotation mapAxis projectAxis byDimension bijection"
)


def stripped(pyramid: Any) -> Any:
    attributes = _harmless("", pyramid.attributes)
    own, left = (each.get("ome", each)["multiscales"][0] for each in (pyramid.attributes, attributes))
    if "axes" in own:
        left["axes"] = _renamed_axes(own["axes"])
    if "coordinateSystems" in own:
        _rename_systems(own, left)
    return replace(pyramid, attributes=attributes)


def _rename_systems(own: dict[str, Any], left: dict[str, Any]) -> None:
    """Their names are free text, but the transformations need them."""
    names = {system["name"]: f"system{number}" for number, system in enumerate(own["coordinateSystems"])}
    left["coordinateSystems"] = [
        {"name": names[system["name"]], "axes": _renamed_axes(system["axes"])}
        for system in own["coordinateSystems"]
    ]

    def renamed(move: dict[str, Any]) -> Any:
        ends = {
            end: (move[end], names.get(system_name(move[end]), ""))
            for end in ("input", "output")
            if end in move
        }
        return _harmless("", move) | {
            end: {"name": name} if isinstance(given, dict) else name for end, (given, name) in ends.items()
        }

    for dataset, kept in zip(own["datasets"], left["datasets"], strict=True):
        kept["coordinateTransformations"] = [*map(renamed, dataset.get("coordinateTransformations", ()))]
    left.pop("coordinateTransformations", None)
    # Other arrays are stripped, and so is what refers to them.
    if moves := [renamed(move) for move in own.get("coordinateTransformations", ()) if not [*paths_in(move)]]:
        left["coordinateTransformations"] = moves


def _harmless(name: str, value: Any) -> Any:
    """None if nothing of it is."""
    if isinstance(value, dict):
        left = {key: _harmless(key, item) for key, item in value.items() if key in _NAMES.split()}
        return {key: item for key, item in left.items() if item is not None}
    if isinstance(value, list):
        return [_harmless(name, item) for item in value]
    if not isinstance(value, str):
        return value
    is_harmless = {"name": False, "unit": is_unit(value), "color": re.fullmatch("[0-9A-Fa-f]{6}", value)}
    return value if is_harmless.get(name, value in _WORDS) else None


def _renamed_axes(axes: list[Any]) -> list[Any]:
    """Each is named by the letter that it gets when it is read."""
    names = letters_of([axis if isinstance(axis, dict) else {"name": axis} for axis in axes]).lower()
    return [
        {"name": name, **_harmless("", axis)} if isinstance(axis, dict) else name
        for name, axis in zip(names, axes, strict=True)
    ]


def erased(pyramid: Any, _: Erased) -> Any:
    left = without_encoded(pyramid.attributes)
    return pyramid if left is pyramid.attributes else replace(pyramid, attributes=left)
