"""Filling what is missing, and leaving the rest as it is."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from pellucid.core.gaps.filling import TRUSTED
from pellucid.core.gaps.repair import fill_scenes, repaired
from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method, RestoreParams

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


def fill(signal: Signal, params: FillParams) -> Estimate:
    """Krige each missing sample from known ones, along the local edges, ridges and motion."""
    values, variance, untouched = fill_scenes(signal, params.trusted, texture=params.texture)
    return replace(
        repaired(signal, values, variance, untouched),
        report={"filled": int(np.count_nonzero(~untouched))},
        warnings=(_NOTHING_MISSING,) if signal.certainty is None else (),
    )


METHOD = Method(
    name="fill",
    summary="Fills gaps of any size along edges, ridges and motion, and leaves trusted samples untouched.",
    dimensions=(2, 3, 4),
    params=FillParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=fill,
    fills_missing=True,
    bytes_per_sample=88,
)
