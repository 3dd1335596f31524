"""Axis letters: checking them, guessing them, and the order in which methods see them."""

import math
from collections.abc import Mapping, Sequence

from pellucid.errors import InvalidInputError

POSITION_AXES = "TZYX"
_MOST_GUESSED_CHANNELS = 4

Spacing = Sequence[float] | Mapping[str, float]


def guess_axes(shape: Sequence[int]) -> str:
    """The axes of a bare array."""
    match len(shape):
        case 2:
            return "YX"
        case 3:
            return "YXC" if shape[-1] <= _MOST_GUESSED_CHANNELS else "ZYX"
        case 4:
            return "TYXC" if shape[-1] in (3, 4) else "TZYX"
        case 5:
            return "TZYXC"
    raise InvalidInputError(
        f"The data has shape {tuple(shape)}, but 2 to 5 axes are needed. A single row has shape (1, n)."
    )


def check_axes(axes: str, shape: Sequence[int] | None = None) -> str:
    """Return `axes` in capitals, or say why they cannot describe an array of this shape."""
    letters = str(axes).strip().upper()
    if not {"Y", "X"} <= set(letters) <= set("TZYXC") or len(set(letters)) != len(letters):
        raise InvalidInputError(
            f"axes is {str(axes)[:20]!r}, but must hold Y and X and may hold T, Z and C, each once, "
            "as in 'ZYX'."
        )
    if shape is not None and len(letters) != len(shape):
        raise InvalidInputError(
            f"axes {letters!r} names {len(letters)} axes, but the data has shape {tuple(shape)}."
        )
    return letters


def position_axes(axes: str) -> str:
    """The axes of a map with one value for each position."""
    return axes.replace("C", "")


def position_shape(axes: str, shape: Sequence[int]) -> tuple[int, ...]:
    """The shape of a map with one value for each position."""
    return tuple(size for letter, size in zip(axes, shape, strict=True) if letter != "C")


def working_axes(axes: str, shape: Sequence[int]) -> str:
    """The axes that a method filters along, in its order: a T or Z of length 1 is no dimension."""
    sizes = dict(zip(axes, shape, strict=True))
    return "".join(letter for letter in POSITION_AXES if letter in "YX" or sizes.get(letter, 1) > 1)


class Assumed(float):
    """A sample distance that nobody stated. Methods need one for each axis, but no file should record it."""

    __slots__ = ()


def _distance(value: float) -> float:
    return value if isinstance(value, Assumed) else float(value)


def check_spacing(spacing: Spacing, axes: str) -> tuple[float, ...]:
    """Return one sample distance for each axis other than C.

    Takes a sequence in the order of `axes`, with or without an entry for C, or a mapping from letters.
    """
    letters = position_axes(axes)
    try:
        if isinstance(spacing, Mapping):
            named = {str(letter).upper(): _distance(value) for letter, value in spacing.items()}
            values = [named.pop(letter, Assumed(1)) for letter in letters]
            values += named.values()
        else:
            values = [_distance(value) for value in spacing]
            if "C" in axes and len(values) == len(axes):
                del values[axes.index("C")]
    except (TypeError, ValueError, OverflowError):
        values = []
    if len(values) != len(letters) or not all(0 < value < math.inf for value in values):
        raise InvalidInputError(
            f"spacing is {str(spacing)[:80]}, but must be one positive number for each of the axes {letters}."
        )
    return tuple(values)
