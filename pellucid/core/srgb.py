"""sRGB's curve, between light and displayed values. Both are 0 at black and 1 at white."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def encoded(light: NDArray[Any]) -> NDArray[Any]:
    light = np.maximum(light, 0)
    return np.asarray(np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055))


def decoded(values: NDArray[Any]) -> NDArray[Any]:
    values = np.maximum(values, 0)
    return np.asarray(np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4))
