"""Restoring a raw frame as the four planes of its colour filter array."""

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
    return None if named == "none" else {"pattern": named, "source": "given"}


def plane_by_plane(apply: Callable[[Signal], Estimate], signal: Signal) -> Estimate:
    """The planes are channels of one signal, unless they differ in their certainty."""
    values = np.concatenate(_planes(signal.values))
    signal = replace(signal, context=signal.context and signal.context.at_half_size())
    if signal.certainty is None:
        whole = apply(replace(signal, values=values, hints={}))
        parts = [_channel(whole, index) for index in range(len(values))]
        report = whole.report
    else:
        parts = []
        planes = [
            replace(signal, values=values[index, None], certainty=certainty, hints={}).within(
                f"plane {index}"
            )
            for index, certainty in enumerate(_planes(signal.certainty))
        ]
        if not all(plane.weights().any() for plane in planes):
            raise InvalidInputError("Nothing is known of one of the mosaic's planes. Set mosaic to none.")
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


def _planes(array: NDArray[Any]) -> list[NDArray[Any]]:
    """A side of odd length gets the last line but one again, which has the right filters."""
    even = np.pad(
        array, [(0, 0)] * (array.ndim - 2) + [(0, side % 2) for side in array.shape[-2:]], "reflect"
    )
    return [np.ascontiguousarray(even[..., row::2, column::2]) for row, column in np.ndindex(2, 2)]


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
    for (row, column), plane in zip(np.ndindex(2, 2), planes, strict=True):
        target = whole[..., row::2, column::2]
        target[...] = plane[..., : target.shape[-2], : target.shape[-1]]
    return whole
