"""Enlarging, with no detail that the data does not support."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from pellucid.core.certainty import estimate_with_error
from pellucid.core.context import Pair
from pellucid.core.denoising.ground import with_invariants
from pellucid.core.gaps.labels import kind_of
from pellucid.core.network.enlarger import enlarge
from pellucid.core.network.prediction import channel_groups
from pellucid.core.signal import Estimate, Signal
from pellucid.errors import InvalidParameterError
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method
from pellucid.pipeline.chain import Steps, in_turn
from pellucid.pipeline.handover import IS_RESTORED
from pellucid.regrid import Regrid
from pellucid.restore import develop, fill
from pellucid.restore.as_known import as_known

MOST_SCALE = 8
_LONGEST_SIDE = 1 << 31


class SizedParams(develop.RawParams):
    """For the methods that may enlarge. A raw frame is developed first."""

    usual_scale: ClassVar[float] = 1

    scale: float | None = Field(None, gt=1, le=MOST_SCALE, description="How many times as wide and as high.")
    width: int | None = Field(None, ge=1, le=_LONGEST_SIDE, description="The new width. The aspect is kept.")
    height: int | None = Field(
        None, ge=1, le=_LONGEST_SIDE, description="The new height. The aspect is kept."
    )

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if len(self.size()) > 1:
            raise ValueError("give only one of scale, width and height")
        return self

    def size(self) -> dict[str, Any]:
        return self.model_dump(include={"scale", "width", "height"}, exclude_none=True)

    def scale_for(self, size: Pair) -> float:
        return (
            self.width / size[1]
            if self.width
            else self.height / size[0]
            if self.height
            else self.scale or self.usual_scale
        )

    def regrids(self, size: Pair, hints: Mapping[str, Any]) -> tuple[Regrid, ...]:
        first = self.developing(size, hints)
        rows, columns = size = first[0].turned_size if first else size
        if (scale := self.scale_for(size)) > MOST_SCALE or (scale <= 1 < self.usual_scale):
            raise InvalidParameterError(
                f"The picture is {columns} by {rows}, so that size would be {scale:.3g} times as large. The "
                f"scale must be above 1, and at most {MOST_SCALE}."
            )
        made = int(rows * scale + 0.5), int(columns * scale + 0.5)
        return first if scale <= 1 else (*first, Regrid((0, 0), size, made))

    def first_steps(self, hints: Mapping[str, Any], *, denoise: bool) -> tuple[Steps, dict[str, Any]]:
        """They restore and develop. The second is what later steps share."""
        if not self.is_raw(hints):
            return [self.as_auto()] * denoise, self.shared()
        return self.developing_steps(denoise=denoise), self.shared() | {"mosaic": "none"}


class UpscaleParams(SizedParams):
    usual_scale: ClassVar[float] = 2

    denoise: bool = Field(
        True, description="Whether `auto` first restores the picture, so that its faults are not enlarged."
    )

    def plans(self) -> bool:
        return self.denoise

    def copies_samples(self, report: Mapping[str, Any]) -> bool:
        return all(each.get("values") == "classes" for each in report.get("slices", [report]))


def upscale(signal: Signal, params: UpscaleParams) -> Estimate:
    """Each plane by itself, with the error that the steps before have left in it."""
    first, shared = params.first_steps(signal.hints, denoise=params.denoise and not _has_classes(signal))
    if first:
        return in_turn(
            signal,
            [
                *first,
                (METHOD, UpscaleParams(**shared, **params.size(), denoise=False, trained=params.trained)),
            ],
        )
    (regrid,), place = params.regrids(signal.where.whole, signal.hints), signal.where
    if _has_classes(signal):
        return _with_classes(signal, regrid)
    values, variance = as_known(signal if IS_RESTORED in signal.hints else replace(signal, error=None))
    planes = signal.values.reshape(signal.channels, -1, *signal.shape[-2:])
    is_colour = signal.settled("colours", lambda: len(channel_groups(planes, signal.certainty)) == 1)
    groups = [slice(signal.channels)] if is_colour else [slice(at, at + 1) for at in range(signal.channels)]
    rows, columns = (regrid.positions(*each) for each in enumerate(place.window(signal.shape)))
    # Nothing is found out by enlarging, so the result need be no larger than the survey.
    if signal.is_survey:
        rows, columns = rows[: signal.shape[-2]], columns[: signal.shape[-1]]
    scale = params.scale_for(place.whole)
    estimate = estimate_with_error(
        *enlarge(values, variance, (rows, columns), scale, groups, trained=params.trained), signal.units.step
    )
    report = {"scale": scale, "values": "continuous"}
    return replace(with_invariants(estimate, signal, keeps_ground=False), report=report)


def _has_classes(signal: Signal) -> bool:
    return "classes" in signal.hints and kind_of(signal) == "classes"


def _with_classes(signal: Signal, regrid: Regrid) -> Estimate:
    """No value lies between classes, so each new sample takes the one that it lies in."""
    filled = fill.with_classes(signal)
    assert filled.uncertainty is not None
    values, certainty, uncertainty = (
        regrid.nearest(each, signal.where) for each in (filled.values, filled.certainty, filled.uncertainty)
    )
    return Estimate(values, certainty, uncertainty, report={"values": "classes"})


METHOD = Method(
    name="upscale",
    summary="Restores a picture and enlarges it, twice by default, without inventing detail.",
    dimensions=(2, 3, 4),
    params=UpscaleParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=upscale,
    carries_error=True,
    takes_mosaic_planes=False,
    takes_clip_planes=False,
    raw_format=UpscaleParams.raw_format,
    bytes_per_sample=44,
    draws_with_network=True,
    halo=Halo(plane=64),
)
