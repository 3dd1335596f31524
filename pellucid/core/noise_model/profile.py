"""The noise of an instrument as a public value: versioned JSON, in the caller's units."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

Law = Literal["poisson", "speckle", "irregular"]
Source = Literal["given", "network", "patches", "frame differences", "scattered samples"]

_Size = Annotated[float, Field(ge=0)]
_Factor = Annotated[float, Field(ge=1e-18, le=1e18)]
_Share = Annotated[float, Field(ge=-1, le=1)]
_Count = Annotated[int, Field(ge=1, le=1 << 40)]
_MOST_LAGS = 32


class _Value(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Logarithm(_Value):
    """The scale asinh((x - origin) / knee), on which data that spans decades has even noise."""

    origin: float
    knee: float = Field(gt=0)
    top: float = Field(description="A high value of the data.")

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not self.knee <= self.top - self.origin < math.inf:
            raise ValueError("top must be at least one knee above the origin")
        return self


class Brightness(_Value):
    """The variance over its mean, at rising levels. It is straight between them, and constant beyond."""

    law: Law
    levels: tuple[float, ...] = Field(min_length=2)
    variances: tuple[_Factor, ...]
    measured: tuple[float, float] = Field(description="The range of levels that the data covered.")
    stretch: _Factor = Field(1.0, description="The variance once evened out, over what the slope predicts.")

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        if len(self.levels) != len(self.variances) or any(low > high for low, high in pairwise(self.levels)):
            raise ValueError("levels must rise, and have one variance each")
        return self


class Channel(_Value):
    brightness: Brightness | None = None
    low: float | None = Field(None, description="The value at which the noise is clipped below.")
    high: float | None = None
    doubt: _Size = Field(0, description="The RMS of what may be noise too, but is left in.")
    least_error: _Size = Field(0, description="The typical error that no denoiser is expected to beat.")
    rician: _Size = Field(0, description="For a magnitude, the sigma of its real part.")


class Component(_Value):
    """Noise that is independent of the other components'."""

    sigma: _Size
    kind: Literal["white", "correlated"] = "white"
    mix: tuple[float, ...] | None = Field(
        None, description="What it adds to each channel. Left out, it is the noise of one channel."
    )
    correlation: tuple[tuple[_Share, ...], ...] | None = Field(
        None,
        max_length=_MOST_LAGS,
        description="In a plane: rows for the lags 0, 1, ... along Y, each with lag 0 along X in its middle. "
        "Left out, it is the previous component's, and for the first none.",
    )

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if (rows := self.correlation) is not None:
            width = len(rows[0]) if rows else 0
            if width % 2 == 0 or width > 2 * _MOST_LAGS or any(len(row) != width for row in rows):
                raise ValueError("the rows of a correlation must have one odd length")
            if rows[0][width // 2] != 1:
                raise ValueError("the correlation at lag 0 must be 1")
        return self


class Map(_Value):
    """Factors on sigma over some axes, with one node for each `step` samples."""

    shape: tuple[_Count, ...] = Field(min_length=1, max_length=2)
    step: tuple[_Count, ...]
    factors: tuple[_Factor, ...] = Field(description="Row by row.")

    @property
    def nodes(self) -> list[int]:
        return [-(-length // step) for length, step in zip(self.shape, self.step, strict=True)]

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if len(self.step) != len(self.shape) or math.prod(self.nodes) != len(self.factors):
            raise ValueError("a map needs one factor for each node")
        return self


class NoiseProfile(_Value):
    """The noise of an instrument: its spectrum, and how it depends on brightness and place."""

    version: Literal[1]
    channels: tuple[Channel, ...] = Field(min_length=1)
    components: tuple[Component, ...] = Field(min_length=1)
    logarithm: Logarithm | None = Field(None, description="If there is one, all else is on its scale.")
    along: dict[Literal["T", "Z"], Annotated[tuple[_Share, ...], Field(max_length=_MOST_LAGS)]] = Field(
        {}, description="The correlation between frames or slices, at the lags 1, 2, ..."
    )
    places: Map | None = Field(None, description="Over Y and X.")
    slices: Map | None = Field(None, description="Over the axes before Y.")
    source: Source = "given"
    trained: bool = Field(False, description="Whether the network took part in measuring it.")
    belief: float = Field(1, ge=0, le=1, description="How far the network upheld that there is noise.")
    few_counts: bool = Field(False, description="Whether most samples have no count at all.")
    blanks: bool = Field(False, description="Whether the data had areas of one value, which have no noise.")

    @model_validator(mode="after")
    def _covers_the_channels(self) -> Self:
        count, mixes = len(self.channels), [part.mix for part in self.components]
        if any(mix is None for mix in mixes):
            is_sound = mixes == [None] * count
        else:
            is_sound = len(mixes) in (1, count) and all(len(mix or ()) == count for mix in mixes)
            is_sound = is_sound and np.linalg.matrix_rank(np.array(mixes)) == len(mixes)
        if not is_sound:
            raise ValueError("the components must be one for each channel, or independent mixes of them all")
        if self.places is not None and len(self.places.shape) != 2:
            raise ValueError("the map of places must have two axes")
        return self
