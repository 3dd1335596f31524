"""A scene before any noise, and a case: one scene under one noise."""

from dataclasses import dataclass
from typing import Any

import pellucid
from scenes.measures import Array


@dataclass(frozen=True)
class Sources:
    """Small sources, whose light is to be kept."""

    #: In samples, one to a row.
    centres: Array
    #: Their part of the scene's values.
    light: Array


@dataclass(frozen=True)
class Scene:
    #: Black is 0 and white is 1. Lamps and stars may be far brighter.
    values: Array
    axes: str = "YX"
    #: What white is, in the units of a case that holds floats.
    white: float = 1
    #: Where the values were masked to 0, and so have no noise.
    ground: Array | None = None
    sources: Sources | None = None
    #: The values are phases, in radians.
    wraps: bool = False
    #: The values span decades, so the dark parts are judged by their relative error.
    spans_decades: bool = False


@dataclass(frozen=True)
class Case:
    #: The kind of scene and the noise, as in "star_field/shot".
    name: str
    given: Array
    #: In the units of `given`.
    truth: Array
    #: What the scene's white is in those units.
    white: float
    scene: Scene

    @property
    def is_clean(self) -> bool:
        return bool((self.given == self.truth).all())

    def enhanced(self, **params: Any) -> pellucid.Result:
        """What `auto` makes of it, told only the axes."""
        return pellucid.enhance(self.given, axes=self.scene.axes, **params)
