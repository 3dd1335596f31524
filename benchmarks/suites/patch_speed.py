"""The time and memory of `patch`, with its noise estimate, its pilot and both maps."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import pellucid
from benchmarks.harness import Data, Figure, add_noise, peak_memory, race
from benchmarks.peers import bm3d
from pellucid.restore.patch import METHOD

_SMALL, _LARGE = (256, 256), (1500, 1500)


def run(data: Data) -> Iterator[Figure]:
    noisy = add_noise(max(data.pictures("set12").images, key=np.size), 25)
    case, own = f"{'x'.join(map(str, noisy.shape))}, grey", partial(pellucid.enhance, noisy, "patch")
    if peer := bm3d():
        times = race({"own": own, "peer": partial(peer, noisy, 25)}, 1)
        ratio = times["peer"] / times["own"]
        measured, beside = f"{times['own']:.2f} s, {ratio:.0f} times as fast", f"bm3d {times['peer']:.1f} s"
        yield Figure(case, measured, beside, "at least 8 times", ratio >= 8)
    else:
        yield Figure(case, f"{race({'own': own})['own']:.2f} s")

    small, large = (peak_memory(shape, "float32", method="patch") for shape in (_SMALL, _LARGE))
    each, limit = (large - small) / (math.prod(_LARGE) - math.prod(_SMALL)), METHOD.bytes_per_sample
    yield Figure("peak memory for each sample", f"{each:.0f} bytes", "", f"at most {limit}", each <= limit)
