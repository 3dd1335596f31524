"""The quality and calibration of `patch`, never told sigma, beside bm3d and bm4d, which are. It is slow."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import pellucid
from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure, Pictures, add_noise, psnr, timed
from benchmarks.peers import bm3d, bm4d


def _figures(pictures: Pictures, sigma: int) -> Iterator[Figure]:
    noisy, case = pictures.noisy(sigma), f"{pictures.name}, sigma {sigma}"
    results = [pellucid.enhance(image, "patch") for image in noisy]
    score = pictures.score([result.image for result in results])
    if peer := bm3d(colour=noisy[0].ndim == 3):
        other = pictures.score([peer(image, sigma) for image in noisy])
        yield Figure(case, f"{score:.2f} dB", f"bm3d {other:.2f}", "at least bm3d", score >= other)
    else:
        yield Figure(case, f"{score:.2f} dB")
    yield calibration_figure(case, results, pictures.images)


def _clip_figures(clip: Pictures) -> Iterator[Figure]:
    truth, case = clip.images[0], f"{clip.name}, sigma 20"
    noisy = add_noise(truth, 20)
    patch = partial(pellucid.enhance, noisy, "patch", axes="TYX")
    result, seconds = min((timed(patch) for _ in range(2)), key=lambda run: run[1])
    score = psnr(result.image, truth)
    if peer := bm4d():
        estimate, peer_seconds = timed(partial(peer, noisy, 20))
        other, ratio = psnr(np.asarray(estimate), truth), peer_seconds / seconds
        yield Figure(case, f"{score:.2f} dB", f"bm4d {other:.2f}", "at least bm4d", score >= other)
        measured, beside = f"{seconds:.2f} s, {ratio:.0f} times as fast", f"bm4d {peer_seconds:.1f} s"
        yield Figure(f"speed, {clip.name}", measured, beside, "at least 5 times", ratio >= 5)
    else:
        yield Figure(case, f"{score:.2f} dB")
    yield calibration_figure(case, [result], [truth])


def run(data: Data) -> Iterator[Figure]:
    yield from _clip_figures(data.clip())
    for name in ("set12", "kodak"):
        for sigma in (15, 25, 50):
            yield from _figures(data.pictures(name), sigma)
