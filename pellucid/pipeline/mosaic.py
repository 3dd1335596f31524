"""Restoring a raw frame as the planes of its colour filter array."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.repairs.mosaic import shows_mosaic
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.errors import InvalidInputError


def find_mosaic(signal: Signal, named: str) -> dict[str, Any] | None:
    """Its account for the report, or None if the signal is no mosaic."""
    if (
        named == "auto"
        and "mosaic" in signal.hints
        and min(signal.shape[-2:]) >= period_of(signal.hints["mosaic"])
    ):
        return {"pattern": signal.hints["mosaic"], "source": "file"}
    if named == "auto":
        return (
            {"pattern": None, "source": "data"}
            if signal.settled("mosaic", lambda: shows_mosaic(signal))
            else None
        )
    if named != "none" and (signal.channels > 1 or min(signal.shape[-2:]) < 2):
        raise InvalidInputError(
            f"mosaic is {named}, but a raw frame has one channel and at least 2 by 2 samples."
        )
    return None if named == "none" else {"pattern": None if named == "2x2" else named, "source": "given"}


def period_of(pattern: str | None) -> int:
    """A pattern names the filters of one square, row by row."""
    return math.isqrt(len(pattern)) if pattern else 2


def as_channels(signal: Signal, period: int) -> Signal:
    """A position is known where all of its planes are."""
    values, certainty = np.concatenate(_planes(signal.values, period)), signal.certainty
    if certainty is not None:
        certainty = np.min(_planes(certainty, period), axis=0)
        values *= certainty > 0
    context = signal.context.at_half_size() if signal.context and period == 2 else None
    return replace(signal, values=values, certainty=certainty, hints={"is_raw": True}, context=context)


def require_known(planes: Sequence[Signal]) -> None:
    if not all(plane.weights().any() for plane in planes):
        raise InvalidInputError("Nothing is known of one of the mosaic's planes. Set mosaic to none.")


def plane_by_plane(apply: Callable[[Signal], Estimate], signal: Signal, period: int) -> Estimate:
    """The planes are channels of one signal, unless they differ in their certainty."""
    joint = as_channels(signal, period)
    values = joint.values if signal.certainty is None else np.concatenate(_planes(signal.values, period))
    if signal.certainty is None:
        whole = apply(joint)
        parts = [_channel(whole, index) for index in range(len(values))]
        report = whole.report
    else:
        parts = []
        planes = [
            replace(
                joint,
                values=values[index, None],
                certainty=certainty,
                hints={**joint.hints, "channel": (index, len(values))},
            ).within(f"plane {index}")
            for index, certainty in enumerate(_planes(signal.certainty, period))
        ]
        require_known(planes)
        progress.steps(planes, lambda plane: parts.append(apply(plane)))
        report = {**parts[0].report, "planes": [dict(part.report) for part in parts]}

    def woven(arrays: Sequence[Any]) -> Any:
        return None if all(array is None for array in arrays) else _woven(arrays, signal.shape)

    untouched = [
        np.broadcast_to(False if p.untouched is None else p.untouched, p.values.shape) for p in parts
    ]
    return Estimate(
        woven([part.values for part in parts]),
        woven([part.certainty for part in parts]),
        woven([part.uncertainty for part in parts]),
        {name: woven([part.maps[name] for part in parts]) for name in parts[0].maps},
        report,
        tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        woven(untouched),
    )


def _planes(array: NDArray[Any], period: int) -> list[NDArray[Any]]:
    """A plane that is a line short gets its last one again."""
    sides = [-(-side // period) for side in array.shape[-2:]]
    planes = (array[..., row::period, column::period] for row, column in np.ndindex(period, period))
    return [
        np.pad(
            plane,
            [(0, 0)] * (plane.ndim - 2) + [(0, lack) for lack in np.subtract(sides, plane.shape[-2:])],
            "edge",
        )
        for plane in planes
    ]


def _channel(whole: Estimate, index: int) -> Estimate:
    own = slice(index, index + 1)
    untouched = None if whole.untouched is None else np.broadcast_to(whole.untouched, whole.values.shape)[own]
    # A mask of the position is true of this plane only where its own sample was changed.
    maps = {
        name: array & ~untouched[0] if array.dtype == bool and untouched is not None else array
        for name, array in whole.maps.items()
    }
    uncertainty = None if whole.uncertainty is None else whole.uncertainty[own]
    return replace(whole, values=whole.values[own], uncertainty=uncertainty, maps=maps, untouched=untouched)


def _woven(planes: Sequence[NDArray[Any]], shape: tuple[int, ...]) -> NDArray[Any]:
    whole = np.empty((*planes[0].shape[:-2], *shape[-2:]), planes[0].dtype)
    period = math.isqrt(len(planes))
    for (row, column), plane in zip(np.ndindex(period, period), planes, strict=True):
        target = whole[..., row::period, column::period]
        target[...] = plane[..., : target.shape[-2], : target.shape[-1]]
    return whole
