"""A tensor's orientation in the plane, as a double angle, which a half turn leaves as it is."""

import numpy as np

from pellucid.core.filters.packing import elements, order_of
from pellucid.core.signal import Floats


def double_angle(tensor: Floats) -> tuple[Floats, Floats]:
    """The cosine and sine of twice the normal's angle in the plane of Y and X, times the anisotropy."""
    order = order_of(tensor)
    y, x = order - 2, order - 1
    return tensor[x] - tensor[y], 2 * tensor[elements(order).index((y, x))]


def half_angle(cosine: Floats, sine: Floats) -> Floats:
    """The angle in [0, pi) whose double has this direction."""
    angle = np.arctan2(sine, cosine) / np.float32(2)
    angle = np.where(angle < 0, angle + np.float32(np.pi), angle)
    return np.where(angle < np.float32(np.pi), angle, np.float32(0))
