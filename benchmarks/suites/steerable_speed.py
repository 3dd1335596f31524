"""The time and memory of `steerable`, with its noise estimate and both maps."""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np

import pellucid
from benchmarks.harness import Data, Figure, peak_memory, race, speed_figure
from scenes.measures import Array
from scenes.noises import add_noise

_SMALL, _LARGE = (1264, 1896), (4000, 6000)


def photograph(data: Data, shape: tuple[int, int]) -> Array:
    """An 8-bit grey photograph with noise of sigma 25, mirrored out to this shape."""
    clean = max(data.pictures("set12").images, key=np.size)
    padded = np.pad(clean, [(0, length) for length in shape], "symmetric")[: shape[0], : shape[1]]
    return np.asarray(np.clip(add_noise(padded, 25).round(), 0, 255), np.uint8)


def run(data: Data) -> Iterator[Figure]:
    steerable = partial(pellucid.enhance, method="steerable")
    noisy = photograph(data, (1000, 1000))
    times = race(
        {"own": lambda: steerable(noisy), "peer": lambda: cv2.fastNlMeansDenoising(noisy, None, 22.5, 7, 21)},
        11,
    )
    peer = f"OpenCV NLM on {cv2.getNumThreads()} threads"
    yield speed_figure("1 megapixel, grey", times["own"], peer, times["peer"], 7)

    small, large = photograph(data, _SMALL), photograph(data, _LARGE)
    times = race({"small": lambda: steerable(small), "large": lambda: steerable(large)})
    growth = (times["large"] / large.size) / (times["small"] / small.size)
    beside = f"{times['small']:.2f} s and {times['large']:.2f} s"
    yield Figure(
        "time per pixel, 24 over 2.4 megapixels", f"{growth:.2f}", beside, "at most 1.3", growth <= 1.3
    )

    for shape, dtype in ((_SMALL, "uint8"), (_LARGE, "uint8"), (_LARGE, "float32"), ((*_LARGE, 3), "uint8")):
        peak, limit = peak_memory(shape, dtype, method="steerable"), 400e6 + 24 * float(np.prod(shape))
        case = f"peak memory, {'x'.join(map(str, shape))} {dtype}"
        yield Figure(case, f"{peak / 1e6:.0f} MB", target=f"at most {limit / 1e6:.0f} MB", met=peak <= limit)
