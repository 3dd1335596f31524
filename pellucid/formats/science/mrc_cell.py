"""The fields of an MRC header that say where its samples lie (MRC2014)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.regridding import aligned
from pellucid.geometry import WORLD, Geometry

# Which of the cell's axes the columns, the rows and the sections run along, counted from 1.
_MAPPING = ("mapc", "mapr", "maps")
_LAST_GROUP = 230
_RIGHT_ANGLES = (90.0, 90.0, 90.0)


def _edges(angles: Sequence[float]) -> Array:
    """Unit vectors along a cell's edges: the first along X, and the second in the plane of X and Y."""
    if tuple(angles) == _RIGHT_ANGLES or not all(0.1 < angle < 179.9 for angle in angles):
        return np.eye(3)
    alpha, beta, gamma = np.cos(np.radians(angles))
    sine = math.sqrt(1 - gamma**2)
    y = (alpha - beta * gamma) / sine
    height = 1 - beta**2 - y**2
    return np.array([[1, 0, 0], [gamma, sine, 0], [beta, y, math.sqrt(height)]]) if height > 0 else np.eye(3)


def geometry_of(header: Any) -> Geometry:
    """A cell of length 0 is not known. The starts place the map only if it has no origin, as in ChimeraX."""
    mapping = [int(header[name]) - 1 for name in _MAPPING]
    mapping = mapping if sorted(mapping) == [0, 1, 2] else [0, 1, 2]
    cell = [float(header.cella[name]) / max(int(header[f"m{name}"]), 1) for name in "xyz"]
    found = Geometry.of({letter: cell[axis] for letter, axis in zip(WORLD, mapping, strict=True)}, "Å")
    directions = _edges(header.cellb.tolist())[mapping]
    starts = [int(header[f"n{each.lower()}start"]) * (found[each].step or 0) for each in WORLD]
    origin = np.array(header.origin.tolist())
    origin = origin if origin.any() and np.isfinite(origin).all() else starts @ directions
    if not origin.any() and not found.steps():
        return found
    return found.with_axes(
        {
            letter: replace(found[letter], unit="Å", origin=start, direction=tuple(direction))
            for letter, start, direction in zip(WORLD, origin, directions, strict=True)
        }
    )


def place(header: Any, geometry: Geometry, lengths: Sequence[int], warnings: list[str]) -> None:
    """`lengths` are those of X, Y and Z. The axes may run along a cell's edges in any order, but not back."""
    directions = np.array([geometry.direction(letter) for letter in WORLD])
    mapping = [int(np.flatnonzero(np.abs(each) > 1e-6).max(initial=0)) for each in directions]
    edges = directions[np.argsort(mapping)]
    angles = [
        math.degrees(math.acos(np.clip(edges[i] @ edges[j], -1, 1))) for i, j in ((1, 2), (0, 2), (0, 1))
    ]
    # In a stack of volumes, the cell's third edge counts the sections of each.
    if not np.allclose(_edges(angles), edges, atol=1e-5) or (header.ispg > _LAST_GROUP and mapping[2] != 2):
        geometry, mapping, angles = aligned(geometry, "MRC", warnings), [0, 1, 2], [*_RIGHT_ANGLES]
    geometry = geometry.in_unit("Å")
    for letter, name, axis, length in zip(WORLD, _MAPPING, mapping, lengths, strict=True):
        header[name], header["m" + "xyz"[axis]] = axis + 1, length
        header.cella["xyz"[axis]] = length * (geometry[letter].step or 0)
    header.cellb, header.origin = tuple(angles), tuple(geometry[letter].origin or 0 for letter in WORLD)
