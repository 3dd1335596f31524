"""Filling what is missing, and leaving the rest as it is."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from pellucid.core.denoising.grain import grain_for
from pellucid.core.gaps.filling import TRUSTED
from pellucid.core.gaps.labels import Kind, fill_labels, kind_of, snap_to_palette
from pellucid.core.gaps.repair import belief_in_gaps, fill_scenes, repaired
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method, RestoreParams

_SEED = 0
_NOTHING_MISSING = (
    "Nothing is marked as missing, so nothing was filled. Mark the gaps with mask or certainty, or name "
    "their value with nodata."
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
    labels: bool | None = Field(
        None,
        description="Whether the values are classes. Each gap then takes a class that exists, and "
        "`certainty` is that class's share there. Left out, the file decides, and else the values.",
    )
    grain: bool = Field(
        False,
        description="Whether the gaps get noise like that round them, so that they show as no smooth "
        "patches. It is the same on every run, and is counted in the uncertainty.",
    )

    def copies_samples(self, report: Mapping[str, Any]) -> bool:
        if "slices" in report:
            return all(map(self.copies_samples, report["slices"]))
        return bool(report["values"] != "continuous")


def fill(signal: Signal, params: FillParams) -> Estimate:
    """Krige each missing sample from known ones, along the local edges, ridges and motion."""
    kind: Kind = kind_of(signal) if params.labels is None else "classes" if params.labels else "continuous"
    if kind == "classes":
        estimate = with_classes(signal)
    else:
        with progress.share(0.85):
            values, variance, untouched = fill_scenes(signal, params.trusted, texture=params.texture)
        if params.grain and kind == "continuous" and signal.certainty is not None:
            grain = grain_for(signal, values, signal.certainty == 0, _SEED)
            values, variance = values + grain, variance + np.square(grain)
        if kind == "palette":
            snap_to_palette(signal, values, untouched)
        estimate = repaired(signal, values, variance, untouched)
    assert estimate.untouched is not None
    report = {"filled": int(np.count_nonzero(~estimate.untouched)), "values": kind}
    return replace(estimate, report=report, warnings=(_NOTHING_MISSING,) if signal.certainty is None else ())


def with_classes(signal: Signal) -> Estimate:
    """A wrong class is as far off as any two known samples are apart."""
    known = signal.weights() > 0
    values, share = fill_labels(signal)
    certainty = np.where(known, signal.weights(), share * belief_in_gaps(known))
    spread = np.array([2 * channel[known].var() for channel in signal.values], np.float32)
    uncertainty = np.sqrt(np.multiply.outer(spread, (1 - certainty) * ~known), dtype=np.float32)
    return Estimate(values, certainty, uncertainty, untouched=known)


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
