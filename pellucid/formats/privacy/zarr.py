"""An OME-Zarr's attributes."""

import re
from dataclasses import replace
from typing import Any

from pellucid.erasure import Erased
from pellucid.formats.privacy.previews import without_encoded
from pellucid.formats.privacy.words import Vocabulary
from pellucid.formats.units import is_unit

_NAMES = """
ome version multiscales axes name type unit datasets coordinateTransformations scale translation
omero channels color window min max start end active coefficient inverted family rdefs defaultT defaultZ model
"""
_WORDS = Vocabulary("space time channel scale translation identity linear color greyscale dev")
_AXIS_NAMES = {"time": "t", "channel": "c"}


def stripped(pyramid: Any) -> Any:
    attributes = _harmless("", pyramid.attributes)
    own, left = (each.get("ome", each)["multiscales"][0] for each in (pyramid.attributes, attributes))
    if "axes" in own:
        names = _axis_names([axis if isinstance(axis, dict) else {"name": axis} for axis in own["axes"]])
        left["axes"] = [
            {"name": name, **_harmless("", axis)} if isinstance(axis, dict) else name
            for name, axis in zip(names, own["axes"], strict=True)
        ]
    return replace(pyramid, attributes=attributes)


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


def _axis_names(axes: list[dict[str, Any]]) -> list[str]:
    """An axis with a name of its own gets the first letter that is left, as when it is read."""
    names = [_AXIS_NAMES.get(axis.get("type", ""), str(axis["name"]).lower()) for axis in axes]
    free = [letter for letter in "xyzct" if letter not in names]
    for index in reversed(range(len(names))):
        if names[index] not in tuple("tczyx") or names[index] in names[index + 1 :]:
            names[index] = free.pop(0)
    return names


def erased(pyramid: Any, _: Erased) -> Any:
    left = without_encoded(pyramid.attributes)
    return pyramid if left is pyramid.attributes else replace(pyramid, attributes=left)
