"""`steerable` on a sequence and on large volumes."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import pellucid
from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure, add_noise, psnr, timed
from benchmarks.peers import bm4d
from benchmarks.volumes import volume_growth


def run(data: Data) -> Iterator[Figure]:
    clip = data.clip()
    truth = clip.images[0]
    noisy = add_noise(truth, 20)
    steerable = partial(pellucid.enhance, noisy, "steerable", axes="TYX")
    result, seconds = min((timed(steerable) for _ in range(3)), key=lambda run: run[1])
    score, apart = psnr(result.image, truth), psnr(steerable(independent="T").image, truth)
    case = f"{clip.name}, sigma 20"
    beside = f"frame by frame {apart:.2f}"
    yield Figure(case, f"{score:.2f} dB", beside, "at least 32.0", score >= 32 if clip.standard else None)
    yield calibration_figure(case, [result], [truth])
    if peer := bm4d():
        estimate, peer_seconds = timed(partial(peer, noisy, 20))
        ratio = peer_seconds / seconds
        beside = f"bm4d {peer_seconds:.1f} s, for {psnr(np.asarray(estimate), truth):.2f} dB"
        yield Figure(
            f"speed, {clip.name}",
            f"{seconds:.3f} s, {ratio:.0f} times as fast",
            beside,
            "at least 50 times",
            ratio >= 50,
        )
    yield from volume_growth("steerable")
