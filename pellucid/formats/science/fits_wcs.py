"""The linear part of a FITS header's coordinates (Greisen and Calabretta 2002, papers I and II).

A pixel p, counted from 1, has the coordinates CRVAL + CD (p - CRPIX), before any projection.
"""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits

from pellucid.formats.contents import Array
from pellucid.geometry import WORLD, Geometry
from pellucid.grid_change import GridChange
from pellucid.units import UNITS, in_ascii, is_length, unit_name

#: Each axis's number in the header, by its letter.
Numbers = Mapping[str, int]

_LINEAR = r"(C(RPIX|DELT|ROTA)\d|(CD|PC)\d+_\d+)"
_OF_AN_AXIS = re.compile(r"C(?:TYPE|UNIT|RVAL|RPIX|DELT)([1-9])([A-Z]?)|(?:CD|PC)([1-9])_[1-9]([A-Z]?)")
_DISTORTION = re.compile(r"([AB])(P?)_(\d+)_(\d+)")
_TYPES = {"T": "TIME", "Z": "Z", "Y": "Y", "X": "X"}
# The standard knows no such units.
_NOT_IN_FITS = ("thou", "inch", "ft", "yd", "mi")


def _value(header: Any, name: str, default: Any) -> Any:
    """Of the default's kind."""
    with suppress(fits.VerifyError):
        value = header.get(name)
        if isinstance(value, str if isinstance(default, str) else int | float):
            return value
    return default


def _systems(header: Any) -> dict[str, int]:
    """The number of axes of each: "" is the primary one, and the others have a letter."""
    found: dict[str, int] = {}
    for match in filter(None, map(_OF_AN_AXIS.fullmatch, header)):
        key = match[2] or match[4] or ""
        found[key] = max(found.get(key, 0), int(match[1] or match[3]))
    return found


def _linear(header: Any, count: int, key: str = "") -> tuple[Array, Array, Array]:
    """CRVAL, CRPIX and CD, however the header puts that."""
    numbers = range(1, count + 1)
    values, pixels, steps = (
        np.array([_value(header, f"{name}{i}{key}", default) for i in numbers], float)
        for name, default in (("CRVAL", 0), ("CRPIX", 0), ("CDELT", 1))
    )

    def matrix(name: str, diagonal: float) -> Array | None:
        if not any(f"{name}{i}_{j}{key}" in header for i in numbers for j in numbers):
            return None
        return np.array(
            [[_value(header, f"{name}{i}_{j}{key}", diagonal * (i == j)) for j in numbers] for i in numbers],
            float,
        )

    if (turn := matrix("PC", 1)) is not None:
        return values, pixels, steps[:, None] * turn
    if (whole := matrix("CD", 0)) is not None:
        # An axis that the matrix leaves out has a step of 1, as in WCSLIB.
        return values, pixels, whole + np.diag(~whole.any(0) & ~whole.any(1))
    angle, turn = math.radians(_value(header, f"CROTA2{key}", 0)), np.eye(count)
    turn[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    return values, pixels, turn * steps


def geometry_of(header: Any, numbers: Numbers) -> Geometry:
    """It is on the sky, unless its axes are plain lengths."""
    if "" not in (systems := _systems(header)):
        return Geometry()
    places = {letter: number - 1 for letter, number in numbers.items() if letter != "C"}
    with np.errstate(all="ignore"):
        values, pixels, matrix = _linear(header, max(systems[""], *numbers.values()))
        first = values + matrix @ (1 - pixels)
    steps, origin, units, is_plain = {}, {}, {}, True
    for letter, at in places.items():
        number, kind = at + 1, _value(header, f"CTYPE{at + 1}", "").strip().upper()
        if f"CDELT{number}" in header or any(f"CD{row + 1}_{number}" in header for row in range(len(matrix))):
            steps[letter] = math.hypot(*matrix[:, at])
        if f"CRVAL{number}" in header or letter in steps:
            origin[letter], units[letter] = first[at], _value(header, f"CUNIT{number}", "")
            is_linear = kind in ("", "LINEAR") and is_length(unit_name(units[letter]))
            is_plain &= letter == "T" or kind == letter or is_linear
    found = Geometry.of(steps, units, origin)
    for letter in (each for each in WORLD if found[each].step):
        column = [matrix[places[each], places[letter]] if each in places else 0 for each in WORLD]
        direction = tuple(np.divide(column, steps[letter]))
        found = found.with_axes({letter: replace(found[letter], direction=direction)})
    return found if is_plain else replace(found, space="sky")


def place(header: Any, geometry: Geometry, numbers: Numbers) -> None:
    """Make a header say where the samples lie. On the sky it keeps its projection and reference point."""
    systems, change = _systems(header), geometry.change
    letters = {number: letter for letter, number in numbers.items()}
    for key, count in systems.items():
        count = max(count, *letters)
        order = "".join(letters.get(number, "C") for number in range(1, count + 1))
        if key or geometry.space:
            values, pixels, matrix = _moved(_linear(header, count, key), change, order)
            if not key:
                pixels, matrix = _as_in(geometry, order, values, pixels, matrix)
            _set_linear(header, key, pixels, matrix)
    if geometry.space:
        _move_distortion(header, change)
    else:
        _set_plain(header, geometry, numbers)


def _moved(linear: tuple[Array, Array, Array], change: GridChange, order: str) -> tuple[Array, Array, Array]:
    values, pixels, matrix = linear
    move, start = np.eye(len(order)), np.zeros(len(order))
    for column, letter in enumerate(order):
        if letter != "C":
            source, step, at = change[letter]
            move[:, column] = 0
            move[order.index(source), column], start[order.index(source)] = step or 1, at
    return values, np.linalg.solve(move, pixels - 1 - start) + 1, matrix @ move


def _as_in(
    geometry: Geometry, order: str, values: Array, pixels: Array, matrix: Array
) -> tuple[Array, Array]:
    """CRPIX and CD with the geometry's steps and origin, where it has them."""
    first, affine, matrix = values + matrix @ (1 - pixels), geometry.affine(), matrix.copy()
    for at, letter in enumerate(order):
        axis = geometry[letter] if letter != "C" else Geometry().t
        first[at] = first[at] if axis.origin is None else axis.origin
        if axis.step and letter == "T":
            matrix[at, at] = math.copysign(axis.step, matrix[at, at])
        for row in (row for row, each in enumerate(order) if axis.step and {each, letter} <= set(WORLD)):
            matrix[row, at] = affine[WORLD.index(order[row]), WORLD.index(letter)]
    return 1 + np.linalg.solve(matrix, values - first), matrix


def _remove(header: Any, pattern: str) -> None:
    for name in {name for name in header if re.fullmatch(pattern, name)}:
        header.remove(name, remove_all=True)


def _set_linear(header: Any, key: str, pixels: Array, matrix: Array) -> None:
    _remove(header, _LINEAR + key)
    header.update({f"CRPIX{i}{key}": float(pixel) for i, pixel in enumerate(pixels, 1)})
    header.update({f"CD{i + 1}_{j + 1}{key}": float(matrix[i, j]) for i, j in np.argwhere(matrix)})


def _set_plain(header: Any, geometry: Geometry, numbers: Numbers) -> None:
    """A step or an origin that is not known has no card."""
    _remove(header, rf"{_LINEAR}|C(TYPE|UNIT|RVAL)\d|WCSAXES")
    if not geometry.is_aligned or any(geometry[letter].unit in _NOT_IN_FITS for letter in WORLD):
        geometry = geometry.in_unit("mm" if geometry.unit in _NOT_IN_FITS else geometry.unit)
    named = {letter: number for letter, number in numbers.items() if letter != "C"}
    stated = [letter for letter in named if geometry[letter].step or geometry[letter].origin]
    for letter, number in sorted(named.items(), key=lambda pair: pair[1]) if stated else ():
        axis = geometry[letter]
        header[f"CTYPE{number}"] = _TYPES[letter]
        if letter in stated:
            cards = {
                "CUNIT": axis.unit in UNITS and in_ascii(str(axis.unit)),
                "CDELT": axis.step,
                "CRPIX": 1.0,
            }
            header.update({f"{name}{number}": value for name, value in cards.items() if value})
            header[f"CRVAL{number}"] = axis.origin or 0.0
    for row in (each for each in WORLD if each in named and not geometry.is_aligned):
        for column in (each for each in WORLD if each in named):
            share = geometry.direction(column)[WORLD.index(row)] * (geometry[column].step or 1)
            header[f"PC{named[row]}_{named[column]}"] = float(share / (geometry[row].step or 1))


def _move_distortion(header: Any, change: GridChange) -> None:
    """SIP's polynomials take and give offsets from the reference pixel, in pixels."""
    x, y = change["X"].step, change["Y"].step
    other = {"A": "B", "B": "A"} if change.transposes else {"A": "A", "B": "B"}
    cards = {}
    for name in [*header]:
        if match := _DISTORTION.fullmatch(name):
            kind, powers = other[match[1]], [int(match[3]), int(match[4])][:: -1 if change.transposes else 1]
            scale = x ** powers[0] * y ** powers[1] / (x if kind == "A" else y)
            cards[f"{kind}{match[2]}_{powers[0]}_{powers[1]}"] = _value(header, name, 0) * scale
        elif re.fullmatch("[AB]P?_ORDER", name):
            cards[other[name[0]] + name[1:]] = header[name]
    _remove(header, r"[AB]P?_(\d+_\d+|ORDER|DMAX)")
    header.update(cards)
