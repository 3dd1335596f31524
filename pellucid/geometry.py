"""Where an image's samples lie."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pellucid.axes import POSITION_AXES, Assumed, position_axes
from pellucid.errors import InvalidInputError, InvalidParameterError
from pellucid.grid_change import TURNS, GridChange, Source
from pellucid.units import factor, unit_name

Space: TypeAlias = Literal["patient", "map", "sky"]
#: The order of an affine's rows and columns, and of a direction's components.
WORLD = "XYZ"
#: The key of `Image.metadata` for the geometry that the file's headers state.
AS_READ = "geometry"


@dataclass(frozen=True)
class Axis:
    """One axis of the grid. None is what nobody stated.

    Attributes
    ----------
    step
        The distance from one sample to the next.
    unit
        Of `step` and `origin`, such as "um" or "s". A known unit gets its short name.
    origin
        Where the middle of the image's first sample lies, along the world's axis of this letter.
    direction
        How far a distance of 1 along this axis leads along the world's X, Y and Z. None is along its own.
    """

    step: float | None = None
    unit: str | None = None
    origin: float | None = None
    direction: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        is_sound = (
            (self.step is None or (_is_number(self.step) and self.step > 0))
            and (self.origin is None or _is_number(self.origin))
            and (self.direction is None or [*map(_is_number, self.direction)] == [True] * len(WORLD))
        )
        if not is_sound:
            raise InvalidInputError(
                f"An axis needs a positive step, a finite origin and a direction of three numbers: {self}."
            )
        plain = {
            "step": self.step and float(self.step),
            "unit": unit_name(self.unit),
            "origin": None if self.origin is None else float(self.origin),
            "direction": None if self.direction is None else tuple(map(float, self.direction)),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    def in_unit(self, unit: str | None) -> "Axis":
        """The numbers stay as they are unless both units are known."""
        times = factor(self.unit, unit)
        step, origin = (each and each * times for each in (self.step, self.origin))
        return Axis(step, unit, origin, self.direction)


@dataclass(frozen=True)
class Geometry:
    """Where the samples lie. `geometry["Z"]` is `geometry.z`.

    A sample lies at the origin plus, for each axis, its index times the step along the direction. A slice may
    have a Z although its array has none.

    Attributes
    ----------
    space
        What the world is. "patient" runs to the right, anterior and superior. "map" is the reference system
        of a GeoTIFF or its sidecars, and "sky" the linear part of a FITS file's coordinates. None is any
        other, such as a microscope's stage.
    change
        How the grid has changed since it was read or made.
    """

    t: Axis = field(default_factory=Axis)
    z: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    x: Axis = field(default_factory=Axis)
    space: Space | None = None
    change: GridChange = field(default_factory=GridChange, repr=False)

    def __post_init__(self) -> None:
        for letter in WORLD:
            if self[letter].direction == _along(letter):
                object.__setattr__(self, letter.lower(), replace(self[letter], direction=None))

    @classmethod
    def of(
        cls,
        steps: Mapping[str, Any],
        unit: str | Mapping[str, Any] | None = None,
        origin: Mapping[str, Any] | None = None,
    ) -> "Geometry":
        """From what a file states by letter, of which any number may be absent or useless.

        A single `unit` is that of the lengths, and T is then in seconds.
        """
        units = unit if isinstance(unit, Mapping) else dict.fromkeys(WORLD, unit) | {"T": "s"}
        axes = {}
        for letter in POSITION_AXES:
            step, start = (each.get(letter, math.nan) for each in (steps, origin or {}))
            step = abs(step) or None if _is_number(step) else None
            start = start if _is_number(start) else None
            if step or start is not None:
                axes[letter] = Axis(step, units.get(letter), start)
        return cls().with_axes(axes)

    @classmethod
    def from_affine(
        cls, affine: ArrayLike, unit: str | None, space: Space | None, steps: Mapping[str, Any] | None = None
    ) -> "Geometry":
        """From the 4 by 4 matrix that takes indices along X, Y and Z to the world.

        `steps` are those that a file states beside it. Where they lack one, a column of length 1 says that
        it is unknown.
        """
        matrix, stated = np.asarray(affine, float)[:3], cls.of(steps or {}, unit)
        lengths = [math.hypot(*column) for column in matrix.T[:3]]
        if not np.isfinite([*lengths, *matrix[:, 3]]).all() or not min(lengths[:2]):
            return stated
        axes = {}
        for letter, column, length, start in zip(WORLD, matrix.T, lengths, matrix[:, 3], strict=False):
            is_unknown = not length or (steps is not None and math.isclose(length, 1, rel_tol=1e-4))
            step = stated[letter].step or (None if is_unknown else length)
            with np.errstate(over="ignore"):
                direction = column / (step or 1)
            is_usable = length and np.isfinite(direction).all()
            axes[letter] = Axis(step, unit, start, tuple(direction) if is_usable else None)
        return replace(stated, space=space).with_axes(axes)

    def __getitem__(self, letter: str) -> Axis:
        return {"T": self.t, "Z": self.z, "Y": self.y, "X": self.x}[letter]

    def with_axes(self, axes: Mapping[str, Axis]) -> "Geometry":
        named: dict[str, Any] = {letter.lower(): axis for letter, axis in axes.items()}
        return replace(self, **named)

    @property
    def unit(self) -> str | None:
        """That of X, or else of another axis in space."""
        return self.x.unit or self.y.unit or self.z.unit

    @property
    def is_aligned(self) -> bool:
        """Whether each axis runs along the world's of the same letter."""
        return all(self[letter].direction is None for letter in WORLD)

    @property
    def is_placed(self) -> bool:
        """Whether it says more than a file without any position would."""
        return bool(self.space or not self.is_aligned or any(self[letter].origin for letter in WORLD))

    def direction(self, letter: str) -> NDArray[np.float64]:
        return np.array(self[letter].direction or _along(letter))

    def in_unit(self, unit: str | None) -> "Geometry":
        """With all lengths in this unit, and T in seconds."""
        return self.with_axes(
            {each: self[each].in_unit("s" if each == "T" else unit) for each in POSITION_AXES}
        )

    def steps(self, axes: str = POSITION_AXES, unit: str | None = None) -> dict[str, float]:
        """Those of these axes that are known, with T in seconds and lengths in `unit`, by default X's."""
        return {
            letter: step * factor(self[letter].unit, "s" if letter == "T" else unit or self.unit)
            for letter in position_axes(axes)
            if (step := self[letter].step)
        }

    def affine(self, unit: str | None = None) -> NDArray[np.float64]:
        """From indices along X, Y and Z to the world. An unknown step counts as 1, and an origin as 0."""
        found = np.eye(4)
        for index, letter in enumerate(WORLD):
            axis, times = self[letter], self._factor(self[letter].unit, unit or self.unit)
            found[:3, index] = self.direction(letter) * (axis.step * times if axis.step else 1)
            found[index, 3] = (axis.origin or 0) * times
        return found

    def distances(self, axes: str) -> tuple[float, ...] | None:
        """As `Image.spacing`. An axis in space without a step is taken to be like X."""
        # Angles and frequencies are no distances that a method could compare.
        if self.space == "sky" or not (steps := self.steps(axes)):
            return None
        side = steps.get("X", steps.get("Y", 1))
        return tuple(steps.get(each, Assumed(1 if each == "T" else side)) for each in position_axes(axes))

    def with_distances(self, distances: Mapping[str, float]) -> "Geometry":
        """With these steps in place of its own, in the units of `distances`. Assumed ones are not taken."""
        named = {letter: step for letter, step in distances.items() if not isinstance(step, Assumed)}
        if named.keys() & set(WORLD) and not self.unit:  # They are ratios to the 1 that was left out.
            named = {letter: distances[letter] for letter in "YX"} | named
        axes = {letter: self[letter].in_unit("s" if letter == "T" else self.unit) for letter in named}
        return self.with_axes({letter: replace(axis, step=named[letter]) for letter, axis in axes.items()})

    def along(self, axes: str) -> "Geometry":
        """Without the steps of axes that the array lacks."""
        return self.with_axes({each: replace(self[each], step=None) for each in "TZ" if each not in axes})

    def unplaced(self) -> "Geometry":
        """Only the steps and their units. Those on the sky mean nothing without their projection."""
        steps = {} if self.space == "sky" else {letter: self[letter].step for letter in POSITION_AXES}
        units = {letter: self[letter].unit for letter in steps}
        return replace(self.of(steps, units), change=self.change)

    def scaled(self, factors: float | Mapping[str, float]) -> "Geometry":
        """For the same extent with so many times the samples: along Y and X, or by letter."""
        named = factors if isinstance(factors, Mapping) else dict.fromkeys("YX", factors)
        if not all(each in tuple(POSITION_AXES) and _is_number(by) and by > 0 for each, by in named.items()):
            raise InvalidParameterError(
                f"The factors are {str(factors)[:80]}, but must be one positive number, or such numbers by "
                "the letters T, Z, Y and X."
            )
        sources = {letter: Source(letter, 1 / by, (1 / by - 1) / 2) for letter, by in named.items()}
        return self.regridded(GridChange.of(**sources))

    def turned(self, orientation: int, height: int, width: int) -> "Geometry":
        """For an image of this size once it is turned by an EXIF orientation: 6 is a quarter clockwise."""
        if orientation not in TURNS:
            raise InvalidParameterError(f"orientation is {str(orientation)[:40]}, but must be from 1 to 8.")
        transposes, *flips = TURNS[orientation]
        last = {"Y": height - 1, "X": width - 1}
        sources = {
            letter: Source(earlier, -1, last[earlier]) if is_flipped else Source(earlier)
            for letter, earlier, is_flipped in zip("YX", "XY" if transposes else "YX", flips, strict=True)
        }
        return self.regridded(GridChange.of(**sources))

    def without(self, axis: str, at: float = 0) -> "Geometry":
        """For the image that lacks T or Z, and lies at this index along it."""
        if axis not in ("T", "Z") or not _is_number(at):
            raise InvalidParameterError(f"Only T or Z can be left out, at a finite index, and not {axis!r}.")
        return self.regridded(GridChange.of(**{axis: Source(axis, 0, at)}))

    def regridded(self, change: GridChange) -> "Geometry":
        """For another grid, on which every point of the scene keeps its place in the world."""
        has_place = self.is_placed or any(self[letter].origin is not None for letter in WORLD)
        axes = {}
        for letter in POSITION_AXES:
            source, stride, _ = change[letter]
            earlier = self[source]
            # On the sky a unit belongs to the world's axis, since they cannot be converted.
            unit = self[letter].unit if self.space == "sky" else earlier.unit
            origin = self._origin_after(change, letter)
            is_directed = has_place and letter != "T"
            axes[letter] = Axis(
                abs(stride) * (earlier.step or 0) or None,
                unit,
                origin and origin * self._factor(self[letter].unit, unit),
                tuple(self.direction(source) * (-1 if stride < 0 else 1) + 0) if is_directed else None,
            )
        return replace(self, change=self.change.then(change)).with_axes(axes)

    def _origin_after(self, change: GridChange, letter: str) -> float | None:
        """It is unknown after a move by steps of unknown length."""
        if (origin := self[letter].origin) is None:
            return None
        for source, _, start in change.sources:
            is_time = "T" in (source, letter)
            share = float(source == letter if is_time else self.direction(source)[WORLD.index(letter)])
            if start * share:
                if (step := self[source].step) is None:
                    return None
                origin += start * share * step * self._factor(self[source].unit, self[letter].unit)
        return origin

    def _factor(self, unit: str | None, wanted: str | None) -> float:
        return 1 if self.space == "sky" else factor(unit, wanted)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _along(letter: str) -> Sequence[float]:
    return tuple(float(letter == each) for each in WORLD)
