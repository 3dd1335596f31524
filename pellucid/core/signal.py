"""A signal always travels with its certainty: the types that methods take and return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from pellucid.core.context import Context, Place

Floats = NDArray[np.float32]
T = TypeVar("T")


@dataclass(frozen=True)
class Units:
    """The map from working values to the caller's: `value * scale + offset`."""

    scale: float = 1.0
    offset: float = 0.0
    #: The distance between neighbouring stored values, in working units; 0 for floats.
    step: float = 0.0
    #: The least and greatest value that the input could hold, in working units.
    limits: tuple[float, float] = (-np.inf, np.inf)

    @property
    def zero(self) -> float:
        """The caller's 0, in working units."""
        return -self.offset / self.scale


@dataclass(frozen=True, eq=False)
class Signal:
    """A method's input, which it must not modify.

    Values are in working units: the median is near 0 and the 1st and 99th percentiles are about 1 apart,
    whatever the caller's units. Missing samples hold 0, so what they held cannot reach a result.
    """

    #: Contiguous and finite, with shape (channels, *positions).
    values: Floats
    #: In [0, 1], with shape `positions`; None when all are 1. A sample of certainty c has 1 / c times
    #: the noise variance of a fully trusted one.
    certainty: Floats | None = None
    #: One letter for each position axis, in the order T, Z, Y, X.
    axes: str = "YX"
    #: The sample distance along each position axis, relative to the finest one in space. T has 1.
    spacing: tuple[float, ...] = (1.0, 1.0)
    units: Units = Units()
    #: Facts from the file that a method may use, such as JPEG quantisation tables.
    hints: Mapping[str, Any] = field(default_factory=dict)
    #: None unless the signal is a part or a survey of something larger.
    context: Context | None = None
    #: None unless it is a part of a larger plane. A survey lies at that plane's corner.
    place: Place | None = None
    #: The squared error that earlier steps have left, shaped like `values`. None for the first step.
    error: Floats | None = None

    @property
    def where(self) -> Place:
        return self.place or Place((0, 0), (self.shape[-2], self.shape[-1]))

    @property
    def is_survey(self) -> bool:
        return self.context is not None and self.context.is_survey

    @property
    def channels(self) -> int:
        return int(self.values.shape[0])

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of positions along each axis."""
        return self.values.shape[1:]

    @property
    def ndim(self) -> int:
        return self.values.ndim - 1

    def weights(self) -> Floats:
        """The certainty as an array, also where all are 1."""
        return np.ones(self.shape, np.float32) if self.certainty is None else self.certainty

    def lasting_hints(self) -> dict[str, Any]:
        """Those that still hold once samples have been changed."""
        return {name: hint for name, hint in self.hints.items() if name != "jpeg"}

    def settled(self, name: str, find: Callable[[], T]) -> T:
        """A finding that must hold for all parts of the whole."""
        return find() if self.context is None else self.context.settled(name, find)

    def settled_for_all(self, name: str, find: Callable[[], T]) -> T:
        return find() if self.context is None else self.context.settled_for_all(name, find)

    def within(self, name: str) -> Self:
        """The same signal, with findings apart from those under other names."""
        return self if self.context is None else replace(self, context=self.context.within(name))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A restoration method's answer, in working units. The caller may overwrite its arrays."""

    #: Shaped like the signal's values, unless the method declares another grid.
    values: Floats
    #: In [0, 1], one for each position.
    certainty: Floats
    #: The expected RMS error, shaped like `values`; None where the method has no error model.
    uncertainty: Floats | None = None
    #: Further outputs by name, with one value for each position.
    maps: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    #: JSON-able findings for the report, in the caller's units.
    report: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: True where `values` are the signal's own. Those samples are delivered bit for bit as they came, which
    #: float32 could not promise. It broadcasts to the shape of `values`; None stands for nowhere.
    untouched: NDArray[np.bool_] | None = None
