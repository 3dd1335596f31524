"""Fields of symmetric tensors, packed as (elements, *positions)."""

import itertools
import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pellucid.core.signal import Floats


@cache
def elements(ndim: int) -> tuple[tuple[int, int], ...]:
    """The row and column of each packed element: the diagonal, and then what lies above it."""
    return (*((axis, axis) for axis in range(ndim)), *itertools.combinations(range(ndim), 2))


def order_of(tensor: NDArray[np.floating]) -> int:
    """The number of rows of each tensor in a packed field."""
    return math.isqrt(2 * len(tensor))


def unpack(tensor: Floats) -> Floats:
    """The full matrices of a packed field, shaped (*positions, order, order)."""
    order = order_of(tensor)
    full = np.empty((*tensor.shape[1:], order, order), tensor.dtype)
    for element, (i, j) in zip(tensor, elements(order), strict=True):
        full[..., i, j] = full[..., j, i] = element
    return full
