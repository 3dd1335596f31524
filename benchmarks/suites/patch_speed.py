"""The time and memory of `patch`, with its noise estimate, its pilot and both maps."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import pellucid
from benchmarks.harness import Data, Figure, Pictures, peak_memory, race, speed_figure
from benchmarks.peers import bm3d, bm4d
from pellucid.restore.patch import METHOD
from scenes.noises import add_noise

_SMALL, _LARGE = (256, 256), (1500, 1500)
_TIMES_BM4D = {"patch": 5, "steerable": 50}


def _plane(data: Data) -> Figure:
    noisy = add_noise(max(data.pictures("set12").images, key=np.size), 25)
    case, own = f"{'x'.join(map(str, noisy.shape))}, grey", partial(pellucid.enhance, noisy, "patch")
    if (peer := bm3d()) is None:
        return Figure(case, f"{race({'own': own})['own']:.2f} s")
    times = race({"own": own, "peer": partial(peer, noisy, 25)}, 3)
    return speed_figure(case, times["own"], "bm3d", times["peer"], 8)


def _clip(clip: Pictures) -> Iterator[Figure]:
    """`steerable` runs here too, because the peer takes a minute for each round."""
    (noisy,), peer = clip.noisy(20), bm4d()
    runners = {method: partial(pellucid.enhance, noisy, method, axes="TYX") for method in _TIMES_BM4D}
    times = race({**runners, **({"bm4d": partial(peer, noisy, 20)} if peer else {})}, 3)
    for method, least in _TIMES_BM4D.items():
        case, own = f"`{method}`, {clip.name}", times[method]
        yield speed_figure(case, own, "bm4d", times["bm4d"], least) if peer else Figure(case, f"{own:.3g} s")


def run(data: Data) -> Iterator[Figure]:
    yield _plane(data)
    yield from _clip(data.clip())
    small, large = (peak_memory(shape, "float32", method="patch") for shape in (_SMALL, _LARGE))
    each, limit = (large - small) / (math.prod(_LARGE) - math.prod(_SMALL)), METHOD.bytes_per_sample
    yield Figure("peak memory for each sample", f"{each:.0f} bytes", "", f"at most {limit}", each <= limit)
