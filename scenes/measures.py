"""How near a result is to the truth, and whether a figure meets its target."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: A Gaussian error is within this many standard deviations nine times in ten.
NINETY_PERCENT = 1.645


@dataclass(frozen=True)
class Check:
    """A number that is to lie in a range."""

    name: str
    value: float
    least: float = -np.inf
    most: float = np.inf

    def __bool__(self) -> bool:
        return bool(self.least <= self.value <= self.most)

    def __str__(self) -> str:
        return f"{self.name} {self.value:.4g}"

    @property
    def target(self) -> str:
        if self.least == -np.inf:
            return f"at most {self.most:.3g}"
        return f"at least {self.least:.3g}" if self.most == np.inf else f"{self.least:.3g} to {self.most:.3g}"


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def wrapped(angles: Array) -> Array:
    """The same angles, from -pi to pi."""
    return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)
