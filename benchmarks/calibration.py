"""Whether a claimed uncertainty matches the true errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import Figure
from pellucid import Result
from scenes.measures import Check

# A Gaussian error is within this many standard deviations nine times in ten.
_NINETY_PERCENT = 1.645


@dataclass(frozen=True)
class Calibration:
    #: The share of errors within 1.645 times the uncertainty.
    coverage: float
    #: True over claimed RMS error, in each tenth of the samples ranked by uncertainty.
    ratios: tuple[float, ...]
    #: The top tenth's true RMS error over the bottom tenth's.
    contrast: float


def calibrate(errors: NDArray[Any], uncertainty: NDArray[Any]) -> Calibration:
    errors, claims = errors.ravel().astype(np.float64), uncertainty.ravel().astype(np.float64)
    tenths = np.array_split(np.argsort(claims), 10)
    true, claimed = (np.sqrt([np.mean(array[tenth] ** 2) for tenth in tenths]) for array in (errors, claims))
    coverage = float(np.mean(np.abs(errors) <= _NINETY_PERCENT * claims))
    return Calibration(coverage, tuple(true / claimed), float(true[-1] / true[0]))


def calibration_figure(case: str, results: Sequence[Result], truths: Sequence[NDArray[Any]]) -> Figure:
    """The calibration over all samples of these results together."""
    errors = np.hstack(
        [(result.image - truth).ravel() for result, truth in zip(results, truths, strict=True)]
    )
    found = calibrate(errors, np.hstack([result.outputs["uncertainty"].ravel() for result in results]))
    least, most = min(found.ratios), max(found.ratios)
    return Figure(
        f"calibration, {case}",
        f"{found.coverage:.1%} covered; tenths {least:.2f} to {most:.2f}; contrast {found.contrast:.1f}",
        target="86 to 94%; 0.75 to 1.33; at least 2",
        met=[
            Check("covered", found.coverage, 0.86, 0.94),
            Check("lowest tenth", least, least=0.75),
            Check("highest tenth", most, most=1.33),
            Check("contrast", found.contrast, least=2),
        ],
    )
