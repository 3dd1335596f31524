"""Filling what is missing, and leaving the rest as it is."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from pellucid.core.gaps.filling import TRUSTED
from pellucid.core.gaps.labels import fill_labels, looks_like_labels
from pellucid.core.gaps.repair import belief_in_gaps, fill_scenes, repaired
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method, RestoreParams

_NOTHING_MISSING = (
    "Nothing is marked as missing, so nothing was filled. Mark the gaps with mask or certainty, or name "
    "their value with nodata."
)
_CLASSES = (
    "The data looks like a map of classes, and the filled values lie between them. To fill with existing "
    "classes, set labels to true."
)


class FillParams(RestoreParams):
    trusted: float = Field(
        TRUSTED,
        ge=0,
        le=1,
        description="Samples whose certainty is at least this share of the typical one are left untouched; "
        "the others are estimated from their own value and their neighbours'. With 0, only gaps are filled.",
    )
    texture: bool = Field(
        False,
        description="Whether fine repeating texture is carried into the gaps too. It is a little better on "
        "most photographs and much better on weaves and gratings, and takes two to three times as long.",
    )
    labels: bool = Field(
        False,
        description="Whether the values are classes. Each gap then takes a class that exists, `certainty` is "
        "that class's share there, and there is no `uncertainty`.",
    )

    def copies_samples(self) -> bool:
        return self.labels

    def bytes_per_sample(self) -> int | None:
        return 600 if self.labels else None


def fill(signal: Signal, params: FillParams) -> Estimate:
    """Krige each missing sample from known ones, along the local edges, ridges and motion."""
    warnings: tuple[str, ...] = (_NOTHING_MISSING,) if signal.certainty is None else ()
    if params.labels:
        untouched = signal.weights() > 0
        values, share = fill_labels(signal)
        estimate = Estimate(
            values,
            np.where(untouched, signal.weights(), share * belief_in_gaps(untouched)),
            untouched=untouched,
        )
    else:
        with progress.share(0.85):
            values, variance, untouched = fill_scenes(signal, params.trusted, texture=params.texture)
        estimate = repaired(signal, values, variance, untouched)
        warnings = warnings or ((_CLASSES,) if looks_like_labels(signal) else ())
    return replace(estimate, report={"filled": int(np.count_nonzero(~untouched))}, warnings=warnings)


METHOD = Method(
    name="fill",
    summary="Fills gaps of any size along edges, ridges and motion, and leaves trusted samples untouched.",
    dimensions=(2, 3, 4),
    params=FillParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=fill,
    fills_missing=True,
    keeps_noise=True,
    bytes_per_sample=88,
)
