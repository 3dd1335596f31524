"""A result in two numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pellucid.image import Image

_SURVEYED_SAMPLES = 20_011
# Filled gaps have errors of another order, and would speak for the whole.
_HIGHEST_PERCENTILE = 95


def root_mean_squares(given: Image, outputs: Mapping[str, Any]) -> dict[str, float | None]:
    """Of the change to the known samples and of their uncertainty, from a survey of them."""
    size = given.data.size
    places = (
        np.arange(size)
        if size <= _SURVEYED_SAMPLES
        else np.random.default_rng(0).integers(size, size=_SURVEYED_SAMPLES)
    )
    index = np.unravel_index(places, given.data.shape)
    before, after = (np.asarray(array)[index].astype(np.float64) for array in (given.data, outputs["image"]))
    known = np.isfinite(before) & np.isfinite(after) & (before != given.nodata)
    if not known.any():
        return {"change": 0.0, "error": None}
    errors = outputs["uncertainty"][index][known].astype(np.float64) if "uncertainty" in outputs else None
    error = None if errors is None else _rms(np.minimum(errors, np.percentile(errors, _HIGHEST_PERCENTILE)))
    return {"change": _rms(after[known] / 2 - before[known] / 2) * 2, "error": error}


def _rms(values: Any) -> float:
    largest = float(np.abs(values).max())
    return largest * float(np.sqrt(np.mean(np.square(values / largest)))) if 0 < largest < np.inf else 0.0
