"""`steerable` on a sequence and on large volumes."""

from collections.abc import Iterator
from functools import partial

import pellucid
from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure
from benchmarks.volumes import volume_growth
from scenes.measures import psnr
from scenes.noises import add_noise


def run(data: Data) -> Iterator[Figure]:
    clip = data.clip()
    truth = clip.images[0]
    noisy = add_noise(truth, 20)
    steerable = partial(pellucid.enhance, noisy, "steerable", axes="TYX")
    result = steerable()
    score, apart = psnr(result.image, truth), psnr(steerable(independent="T").image, truth)
    case = f"{clip.name}, sigma 20"
    beside = f"frame by frame {apart:.2f}"
    yield Figure(case, f"{score:.2f} dB", beside, "at least 32.0", score >= 32 if clip.standard else None)
    yield calibration_figure(case, [result], [truth])
    yield from volume_growth("steerable")
