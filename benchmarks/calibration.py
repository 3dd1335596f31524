"""Whether a claimed uncertainty matches the true errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import Figure
from pellucid import Result
from scenes.measures import Check, calibrate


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
