"""The sizes of an OME image's pixels, and the positions of its planes."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pellucid.geometry import WORLD, Geometry
from pellucid.units import factor, is_length, unit_name

_STEPS = {"T": "TimeIncrement", **{letter: f"PhysicalSize{letter}" for letter in WORLD}}
_MICROMETRES = "\N{MICRO SIGN}m"


def _planes(pixels: Any) -> list[Any]:
    return list(pixels.getElementsByTagNameNS("*", "Plane"))


def _index(plane: Any, letter: str) -> int:
    return int(plane.getAttribute(f"The{letter}") or 0)


def _position(plane: Any, letter: str) -> float | None:
    """In micrometres. Without a unit it is in the stage's own, whose size is not known."""
    unit = unit_name(plane.getAttribute(f"Position{letter}Unit"))
    with suppress(ValueError):
        return (
            float(plane.getAttribute(f"Position{letter}")) * factor(unit, "um") if is_length(unit) else None
        )
    return None


def geometry_of(pixels: Any) -> Geometry:
    """In micrometres. The origin is the first plane's position."""
    steps = {
        letter: float(step) * factor(pixels.getAttribute(f"{name}Unit"), "s" if letter == "T" else "um")
        for letter, name in _STEPS.items()
        if (step := pixels.getAttribute(name))
    }
    with suppress(ValueError):
        stack = {
            _index(each, "Z"): each for each in _planes(pixels) if not _index(each, "T") + _index(each, "C")
        }
        origin = {letter: _position(stack[0], letter) for letter in WORLD if 0 in stack}
        top = _position(stack[max(stack)], "Z") if origin.get("Z") is not None else None
        if top is not None and top < (origin["Z"] or 0):  # The stack runs against the stage's axis.
            del origin["Z"]
        return Geometry.of(steps, "um", origin)
    return Geometry.of(steps, "um")


def place(pixels: Any, geometry: Geometry, sizes: Mapping[str, int]) -> None:
    """Make it describe a grid of these sizes. Each plane keeps how far the stage had drifted."""
    earlier, wanted = geometry_of(pixels), geometry.in_unit("um")
    for letter, name in _STEPS.items():
        _remove(pixels, name)
        if step := wanted[letter].step:
            pixels.setAttribute(name, repr(step))
    lengths = {letter: sizes.get(letter, 1) for letter in "TZYX"}
    if any(pixels.getAttribute(f"Size{letter}") != str(lengths[letter]) for letter in "TZ"):
        for plane in _planes(pixels):
            pixels.removeChild(plane)
    for letter, length in lengths.items():
        pixels.setAttribute(f"Size{letter}", str(length))
    if wanted.is_placed and not _planes(pixels):
        for indices in itertools.product(*(range(sizes.get(letter, 1)) for letter in "TCZ")):
            plane = pixels.ownerDocument.createElementNS(
                pixels.namespaceURI, pixels.tagName.replace("Pixels", "Plane")
            )
            for letter, index in zip("TCZ", indices, strict=True):
                plane.setAttribute(f"The{letter}", str(index))
            pixels.appendChild(plane)
    for plane, letter in itertools.product(_planes(pixels), WORLD):
        was, axis = earlier[letter], wanted[letter]
        depth = _index(plane, "Z") * (letter == "Z")
        if axis.origin is None and was.origin is None:
            continue
        old, drift = _position(plane, letter), None if depth and not axis.step else 0.0
        if old is not None and was.origin is not None and bool(was.step) == bool(axis.step):
            drift = old - was.origin - depth * (was.step or 0)
        _remove(plane, f"Position{letter}")
        if axis.origin is not None and drift is not None:
            plane.setAttribute(f"Position{letter}", repr(axis.origin + depth * (axis.step or 0) + drift))
            plane.setAttribute(f"Position{letter}Unit", _MICROMETRES)


def _remove(element: Any, name: str) -> None:
    for each in filter(element.hasAttribute, (name, f"{name}Unit")):
        element.removeAttribute(each)
