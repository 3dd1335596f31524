"""The types that an analysis takes and returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.signal import Floats, Signal


@dataclass(frozen=True, eq=False)
class Subject(Signal):
    """A signal, with what an analysis must know of the caller's frame of reference."""

    #: The caller's sample distance for each letter of the caller's position axes, in the caller's order.
    distances: Mapping[str, float] = field(default_factory=dict)
    #: Shaped like the positions: the number of the class that is painted there, or 0.
    training: NDArray[np.uint8] | None = None
    #: The numbers of the classes that are painted anywhere, also on other slices.
    classes: tuple[int, ...] = ()

    @property
    def length(self) -> float:
        """The unit of `spacing`, in the caller's units of length."""
        return self.distances.get("X", 1.0) / self.spacing[-1]


@dataclass(frozen=True, eq=False)
class Measurement:
    """An analysis's answer. Lengths are the caller's; values are in working units.

    Vector components stand for the last of the signal's axes, in the signal's order.
    """

    #: In [0, 1], one for each position.
    certainty: Floats
    #: By name, each shaped (*positions, *components).
    maps: Mapping[str, NDArray[Any]]
    #: JSON-able findings for the report, in the caller's units.
    report: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: By name, each over the angles from 0 to pi.
    histograms: Mapping[str, Floats] = field(default_factory=dict)
    #: By name, each as named columns of one length, in the caller's units.
    tables: Mapping[str, Mapping[str, NDArray[Any]]] = field(default_factory=dict)
