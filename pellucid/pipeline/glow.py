"""Whether premultiplied floats fail to fade with alpha, as with bloom, fire or added grain."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.signal import Floats
from pellucid.image import Image

# Divided by alpha, an edge may be this many times as bright as what is well covered.
_BRIGHTEST_EDGE = 4
# A level of alpha is a float32's exponent, so each spans a factor of 2. Level 0 is no cover.
_LEVELS, _MANTISSA_BITS = 256, 23
#: The peaks of no samples. Those of several pieces are joined by `np.maximum`.
NO_PEAKS = np.full(_LEVELS, -1, np.float32)


def is_possible(image: Image) -> bool:
    return image.alpha == "premultiplied" and image.data.dtype.kind == "f"


def peaks_of(samples: NDArray[Any], alpha: NDArray[Any], certainty: Floats | None) -> Floats:
    """For each level of alpha, the brightest known colour divided by its alpha, or -1 if there is none."""
    known = np.isfinite(alpha) if certainty is None else np.isfinite(alpha) & (certainty > 0)
    rounding = max(np.finfo(alpha.dtype).smallest_subnormal, np.finfo(np.float32).smallest_normal)
    peaks = NO_PEAKS.copy()
    with np.errstate(over="ignore", invalid="ignore"):  # Missing samples may hold anything.
        cover = np.abs(alpha[known].clip(0), dtype=np.float32)
        light = np.abs(samples, dtype=np.float32).max(axis=0)[known]
        np.fmax.at(peaks, cover.view(np.uint32) >> _MANTISSA_BITS, light / (cover + np.float32(rounding)))
    return peaks


def is_shown_by(peaks: Floats) -> bool:
    """The two highest levels are well covered: where the greatest alpha is 1, from 1/2 up."""
    top = int(np.flatnonzero(peaks >= 0).max(initial=0))
    brightest = float(peaks[max(top - 1, 1) : top + 1].max(initial=0))
    return float(peaks.max()) > _BRIGHTEST_EDGE * brightest


def told(image: Image) -> bool | None:
    """What was found for the whole of which it is a part."""
    found: bool | None = image.metadata.get("hints", {}).get("glows")
    return found


def tell(image: Image, glows: bool | None) -> Image:
    if glows is None:
        return image
    hints = image.metadata.get("hints", {}) | {"glows": glows}
    return replace(image, metadata={**image.metadata, "hints": hints})
