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


def psnr(estimate: Array, truth: Array) -> float:
    """With a peak of 255, after clipping the estimate."""
    error = np.clip(estimate, 0, 255) - np.asarray(truth, np.float64)
    return float(10 * np.log10(255**2 / max(np.mean(error**2), 1e-20)))


@dataclass(frozen=True)
class Calibration:
    #: The share of errors within 1.645 times the uncertainty.
    coverage: float
    #: True over claimed RMS error, in each tenth of the samples ranked by uncertainty.
    ratios: tuple[float, ...]
    #: The top tenth's true RMS error over the bottom tenth's.
    contrast: float


def calibrate(errors: Array, uncertainty: Array) -> Calibration:
    errors, claims = errors.ravel().astype(np.float64), uncertainty.ravel().astype(np.float64)
    tenths = np.array_split(np.argsort(claims), 10)
    true, claimed = (np.sqrt([np.mean(array[tenth] ** 2) for tenth in tenths]) for array in (errors, claims))
    coverage = float(np.mean(np.abs(errors) <= NINETY_PERCENT * claims))
    return Calibration(coverage, tuple(true / claimed), float(true[-1] / true[0]))


def wrapped(angles: Array) -> Array:
    """The same angles, from -pi to pi."""
    return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)
