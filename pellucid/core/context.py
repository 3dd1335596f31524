"""Where a signal lies in a larger whole, and what has been found out about that whole.

Data too large for memory is restored in parts. First each method runs once on a survey, a small sample of
all of it, and what it finds there is recorded. The parts are then told, so that all of them decide alike.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar, cast

T = TypeVar("T")
#: Along Y and X.
Pair = tuple[int, int]


class Place(NamedTuple):
    """Where an array begins in the whole plane, and that plane's size."""

    origin: Pair
    whole: Pair

    def window(self, shape: Sequence[int]) -> tuple[slice, slice]:
        """The rows and columns of an array whose shape ends in Y and X."""
        (top, left), (rows, columns) = self.origin, shape[-2:]
        return slice(top, top + rows), slice(left, left + columns)


@dataclass(frozen=True, eq=False)
class Context:
    #: The number of samples in the whole.
    samples: int
    #: Those of Y and X along which the signal reaches across the whole.
    spans: str
    #: Where the signal begins, along Y and X.
    origin: tuple[int, int] = (0, 0)
    findings: dict[str, Any] = field(default_factory=dict)
    #: Whether what is found is recorded.
    is_survey: bool = False
    #: The number of blocks that a survey has along Y and X.
    blocks: Pair = (1, 1)
    #: The axes that a survey would have had to span.
    wanted: set[str] = field(default_factory=set)
    scope: str = ""

    def settled(self, name: str, find: Callable[[], T]) -> T:
        """What the survey found. Where it never came to look, a part finds out for itself."""
        key = f"{self.scope}/{name}"
        if key in self.findings:
            return cast(T, self.findings[key])
        found = find()
        if self.is_survey:
            self.findings[key] = found
        return found

    def settled_for_all(self, name: str, find: Callable[[], T]) -> T:
        """A finding about the frames themselves, which the first channel or plane makes for the others."""
        if name not in self.findings:
            self.findings[name] = find()
        return cast(T, self.findings[name])

    def settled_along(self, letter: str, name: str, find: Callable[[], T]) -> tuple[T, int]:
        """As `settled`, for a value at each place along Y or X. Also tells where the signal begins in it."""
        start = self.origin["YX".index(letter)]
        if self.is_survey and letter not in self.spans:
            self.wanted.add(letter)
            return find(), 0
        found, first = self.settled(name, lambda: (find(), start))
        return found, start - first

    def within(self, name: str) -> "Context":
        """For a step, channel or plane that has findings of its own."""
        return replace(self, scope=f"{self.scope}/{name}")

    def cropped(self, top: int, left: int) -> "Context":
        return replace(self, origin=(self.origin[0] + top, self.origin[1] + left))

    def at_half_size(self) -> "Context":
        return replace(self, origin=(self.origin[0] // 2, self.origin[1] // 2))
