"""Rebuilding the lines that each field of an interlaced sequence lacks."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import Field

from pellucid.core.gaps.repair import fill_scenes, repaired
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.errors import InvalidInputError
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method, RestoreParams

_ORDERS = ("top_first", "bottom_first")
# Bottom first is believed when it explains the changes between frames this much better.
_CLEARLY_BETTER = 0.97
# A woven line's error variance is taken as this times the squared change between like fields, plus the square
# of a least error. The factor is high because kriging is better as soon as anything moves.
_MOTION_DOUBT = 30.0
_STILL = 1e-4


class DeinterlaceParams(RestoreParams):
    field_order: Literal["auto", "top_first", "bottom_first"] = Field(
        "auto",
        description="Which field comes first in time; the top one has lines 0, 2, 4, ... With auto it is "
        "found from the motion, and is top_first where nothing tells.",
    )
    layout: Literal["auto", "woven", "fields"] = Field(
        "auto",
        description="woven: each frame holds two fields, as in a video file. fields: each frame holds one, "
        "top and bottom in turn, and its other lines are ignored. auto: fields if those lines are missing "
        "or blank.",
    )
    keep: Literal["first", "second"] = Field(
        "first",
        description="Which field of a woven frame is kept and completed. The two results, interleaved, have "
        "twice the frame rate.",
    )


def deinterlace(signal: Signal, params: DeinterlaceParams) -> Estimate:
    """Lay the fields out in time, and fill their missing lines along the local structure in space and time.

    The scheme is that of Haglund 1992, appendix 7.A and section 9.3, with kriging as the adaptive filter.
    """
    frames = signal.values.reshape(signal.channels, -1, *signal.shape[-2:])
    certainty = signal.weights().reshape(frames.shape[1:])
    blank = None if params.layout == "woven" else _parity_beside_blank_lines(frames, certainty)
    woven = params.layout == "woven" or (params.layout == "auto" and blank is None)
    if params.field_order != "auto":
        parity = _ORDERS.index(params.field_order)
    else:
        parity = (
            signal.settled_for_all("parity", partial(_parity_by_motion, frames, certainty))
            if woven
            else blank or 0
        )
    if woven:
        frames, certainty = frames.repeat(2, axis=1), certainty.repeat(2, axis=0)
    certainty = certainty * _scanned(certainty.shape, parity)
    if not certainty.any():
        raise InvalidInputError("Nothing is known of the fields' own lines. Try the other field_order.")
    fields = Signal(frames * (certainty > 0), certainty, "TYX", (1.0, *signal.spacing[-2:]))
    filled = fill_scenes(fields)
    _weave_where_still(*filled)
    shown = slice(int(params.keep == "second"), None, 2) if woven else slice(None)

    def as_given(array: NDArray[Any]) -> NDArray[Any]:
        return np.ascontiguousarray(array[..., shown, :, :]).reshape(*array.shape[:-3], *signal.shape)

    report = {"field_order": _ORDERS[parity], "layout": "woven" if woven else "fields"}
    return replace(repaired(signal, *map(as_given, filled)), report=report)


def _weave_where_still(values: Floats, variance: Floats, known: NDArray[np.bool_]) -> None:
    """Where like fields agree, take a missing line from the fields before and after, with all its detail."""
    count = len(known)
    if count < 3:
        return
    both = (known[2:] & known[:-2]).astype(np.float32)
    sums = np.stack([np.square(values[:, 2:] - values[:, :-2]).mean(axis=0) * both, both])
    sums = scipy.ndimage.uniform_filter(
        np.pad(sums, ((0, 0), (1, 1), (0, 0), (0, 0)), "edge"), (1, 3, 5, 5), mode="nearest"
    )
    doubt = _MOTION_DOUBT * np.abs(sums[0]) / np.maximum(sums[1], 1e-6) + _STILL**2
    for time in range(count):
        before, after = abs(time - 1), count - 1 - abs(count - 2 - time)
        usable = ~known[time] & known[before] & known[after] & (sums[1, time] > 0.1)
        share = variance[:, time].mean(axis=0) * usable
        share /= share + doubt[time]
        values[:, time] += share * ((values[:, before] + values[:, after]) / 2 - values[:, time])
        variance[:, time] *= 1 - share


def _scanned(shape: tuple[int, ...], parity: int) -> NDArray[np.bool_]:
    """Which lines each field has, if the first has the lines of this parity. It broadcasts to `shape`."""
    return np.asarray(np.add.outer(np.arange(shape[0]), np.arange(shape[1])) % 2 == parity)[..., None]


def _parity_beside_blank_lines(frames: Floats, certainty: Floats) -> int | None:
    """The first field's parity, if the lines between the fields' own are all missing or all of one value."""
    blank = []
    for parity in (0, 1):
        between = frames[:, ~_scanned(certainty.shape, parity) & (certainty > 0)]
        blank.append(bool((between == between[:, :1]).all()))
    return None if blank[0] == blank[1] or certainty.shape[1] < 2 else blank.index(True)


def _parity_by_motion(frames: Floats, certainty: Floats) -> int:
    """A frame's first field is one step from the last field of the frame before; its second is three away."""
    known = certainty > 0
    usable = known[1:, 1:-1] & known[:-1, :-2] & known[:-1, 2:]
    changes = np.zeros(usable.shape[1])
    for channel in frames:
        change = np.abs(channel[1:, 1:-1] - (channel[:-1, :-2] + channel[:-1, 2:]) / 2)
        changes += change.sum(axis=(0, 2), where=usable, dtype=np.float64)
    counts = usable.sum(axis=(0, 2))
    bottom, top = (changes[first::2].sum() / max(counts[first::2].sum(), 1) for first in (0, 1))
    return int(bottom < _CLEARLY_BETTER * top)


METHOD = Method(
    name="deinterlace",
    summary="Rebuilds the missing lines of each video field from its own lines and the neighbouring fields.",
    dimensions=(2, 3),
    params=DeinterlaceParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=deinterlace,
    keeps_noise=True,
    bytes_per_sample=170,
    halo=Halo(stack=4),
)
