"""Correlation with a small mask of any form, on tiles that bring their own margins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.core.runtime.jit import kernel
from pellucid.core.runtime.simd import LANES, load, splat, store
from pellucid.core.signal import Floats

_GROUP = 4 * LANES


@dataclass(frozen=True, eq=False)
class Taps:
    """The weights of a mask that are not 0."""

    shape: tuple[int, ...]
    #: Shaped (axes, taps): where in the mask each weight lies.
    places: NDArray[np.int64]
    weights: Floats

    @classmethod
    def of(cls, mask: NDArray[Any]) -> "Taps":
        places = np.nonzero(mask)
        return cls(mask.shape, np.array(places), mask[places].astype(np.float32))

    @classmethod
    def along(cls, axis: int, ndim: int, weights: NDArray[Any]) -> "Taps":
        return cls.of(weights.reshape([-1 if each == axis else 1 for each in range(ndim)]))


def correlate(planes: Floats, masks: Sequence[Taps]) -> Floats:
    """Filter (planes, *positions) with each mask in turn, keeping the positions where it fits whole."""
    for mask in masks:
        given = (1, *planes.shape[1:])[-3:]
        kept = tuple(length - size + 1 for length, size in zip(planes.shape[1:], mask.shape, strict=True))
        offsets = sum(place * math.prod(planes.shape[axis + 2 :]) for axis, place in enumerate(mask.places))
        result = np.empty((len(planes), *kept), np.float32)
        source, target = planes.reshape(len(planes), *given), result.reshape(len(planes), *(1, *kept)[-3:])
        _correlate(np.ascontiguousarray(source), np.asarray(offsets), mask.weights, target)
        planes = result
    return planes


@kernel("void(f4[:, :, :, ::1], i8[::1], f4[::1], f4[:, :, :, ::1])")
def _correlate(planes: Floats, offsets: NDArray[np.int64], weights: Floats, result: Floats) -> None:
    source, target = planes.reshape(-1), result.reshape(-1)
    count, depth, height, width = result.shape
    for row in range(count * depth * height):
        slab, y = divmod(row, height)
        plane, z = divmod(slab, depth)
        given, into = ((plane * planes.shape[1] + z) * planes.shape[2] + y) * planes.shape[3], row * width
        if width < LANES:
            for x in range(width):
                total = np.float32(0)
                for tap in range(len(weights)):
                    total += weights[tap] * source[given + x + offsets[tap]]
                target[into + x] = total
            continue
        # Vectors that would pass the row's end step back, and so do some samples twice.
        last = width - LANES
        for x in range(0, width, _GROUP):
            i, j, k, m = (
                min(x, last),
                min(x + LANES, last),
                min(x + 2 * LANES, last),
                min(x + 3 * LANES, last),
            )
            a = b = c = d = splat(0)
            for tap in range(len(weights)):
                at, weight = given + offsets[tap], splat(weights[tap])
                a = a + weight * load(source, at + i)
                b = b + weight * load(source, at + j)
                c = c + weight * load(source, at + k)
                d = d + weight * load(source, at + m)
            store(target, into + i, a)
            store(target, into + j, b)
            store(target, into + k, c)
            store(target, into + m, d)
