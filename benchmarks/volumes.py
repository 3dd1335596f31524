"""How a method's time and memory grow with a volume."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import pellucid
from benchmarks.harness import Figure, peak_memory, race
from scenes.measures import Array

_SMALL, _LARGE = 119, 256


def _noisy_shells(size: int) -> Array:
    z, y, x = np.ogrid[:size, :size, :size]
    radius = np.sqrt((z * z + y * y + x * x).astype(np.float32))
    return np.asarray(
        50 * np.cos(radius / 2) + 20 * np.random.default_rng(0).standard_normal(radius.shape, np.float32)
    )


def volume_growth(method: str, rounds: int = 3) -> Iterator[Figure]:
    runners = {str(size): partial(pellucid.enhance, _noisy_shells(size), method) for size in (_SMALL, _LARGE)}
    small, large = race(runners, rounds).values()
    growth = (large / _LARGE**3) / (small / _SMALL**3)
    case = f"`{method}`, time per voxel, {_LARGE} cubed over {_SMALL} cubed"
    yield Figure(case, f"{growth:.2f}", f"{small:.2f} s and {large:.2f} s", "at most 1.3", growth <= 1.3)
    peak = peak_memory((_LARGE,) * 3, "float32", method=method)
    yield Figure(
        f"`{method}`, peak memory, {_LARGE} cubed", f"{peak / 1e6:.0f} MB", "", "under 1500 MB", peak < 1.5e9
    )
