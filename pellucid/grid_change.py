"""How the samples of a new grid lie on an earlier one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pellucid.axes import POSITION_AXES

#: For each EXIF orientation: whether to transpose, and then whether to reverse Y and X.
TURNS = {
    1: (False, False, False),
    2: (False, False, True),
    3: (False, True, True),
    4: (False, True, False),
    5: (True, False, False),
    6: (True, False, True),
    7: (True, True, True),
    8: (True, True, False),
}


class Source(NamedTuple):
    """Sample i of a new axis lies at index `start + i * step` of the earlier axis `letter`."""

    letter: str
    #: 0 for an axis that is gone, and negative for one that is reversed.
    step: float = 1
    start: float = 0


@dataclass(frozen=True)
class GridChange:
    """It is false if nothing has changed."""

    #: Of T, Z, Y and X.
    sources: tuple[Source, ...] = tuple(map(Source, POSITION_AXES))

    @classmethod
    def of(cls, **sources: Source) -> "GridChange":
        return cls(tuple(sources.get(letter, Source(letter)) for letter in POSITION_AXES))

    def __getitem__(self, letter: str) -> Source:
        return self.sources[POSITION_AXES.index(letter)]

    def __bool__(self) -> bool:
        return self.touches(POSITION_AXES)

    def touches(self, letters: str) -> bool:
        return any(self[letter] != Source(letter) for letter in letters)

    @property
    def transposes(self) -> bool:
        return self["X"].letter == "Y"

    def only(self, letters: str) -> "GridChange":
        return self.of(**{letter: self[letter] for letter in letters})

    def then(self, later: "GridChange") -> "GridChange":
        pairs = ((self[second.letter], second) for second in later.sources)
        return GridChange(
            tuple(Source(a.letter, a.step * b.step, a.start + a.step * b.start) for a, b in pairs)
        )

    def matrix(self, letters: str) -> NDArray[np.float64]:
        """From new indices along these axes, and a 1, to the earlier ones."""
        found = np.zeros((len(letters) + 1,) * 2)
        found[-1, -1] = 1
        for column, letter in enumerate(letters):
            source, step, start = self[letter]
            found[letters.index(source), [column, -1]] = step, start
        return found
