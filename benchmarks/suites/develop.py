"""`develop` on simulated raw files, beside LibRaw with its own denoising at the best setting for each."""

import io
import statistics
from collections.abc import Iterator
from itertools import product
from typing import Any

import rawpy

import pellucid
from benchmarks.enhancing import coverage_figure
from benchmarks.harness import Data, Figure, listing
from scenes.measures import Array, Check, psnr
from scenes.raws import Camera

_LIBRAW: Any = rawpy
# The electrons at white: about ISO 1600, 6400 and 25600 on a small sensor.
_FULL_WELLS = (2000, 500, 125)
# The wavelet filter of LibRaw 0.22 crashes. With rawpy 0.25 it takes part.
_THRESHOLDS = (None,) if _LIBRAW.libraw_version[:2] == (0, 22) else (None, 100, 200, 400, 800)


def _by_libraw(file: bytes, truth: Array) -> float:
    scores = []
    for threshold, fbdd in product(
        _THRESHOLDS, (_LIBRAW.FBDDNoiseReductionMode.Off, _LIBRAW.FBDDNoiseReductionMode.Full)
    ):
        with _LIBRAW.imread(io.BytesIO(file)) as raw:
            plain = {
                "use_camera_wb": True,
                "no_auto_bright": True,
                "adjust_maximum_thr": 0,
                "gamma": (2.4, 12.92),
            }
            scores.append(
                psnr(raw.postprocess(**plain, noise_thr=threshold, fbdd_noise_reduction=fbdd), truth)
            )
    return max(scores)


def run(data: Data) -> Iterator[Figure]:
    pictures = data.pictures("kodak")
    for full_well in (None, *_FULL_WELLS):
        files = [Camera(full_well=full_well).dng(each, seed) for seed, each in enumerate(pictures.images)]
        results = [pellucid.enhance(each, "develop") for each in files]
        own = pictures.score([each.image / 257 for each in results])
        peer = statistics.fmean(map(_by_libraw, files, pictures.images))
        case = (
            f"{pictures.name}, {full_well} electrons at white" if full_well else f"{pictures.name}, no noise"
        )
        target = ("3 dB ahead", [Check("dB ahead", own - peer, 3)]) if full_well else ("", None)
        yield Figure(case, f"{own:.2f} dB", listing({"LibRaw": peer}), *target)
        yield coverage_figure(case, results, [257 * each for each in pictures.images])
