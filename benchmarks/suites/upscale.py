"""`upscale` on cubic reductions: clean, noisy and compressed."""

import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image

import pellucid
from benchmarks.enhancing import against_non_local_means, coverage_figure, picture_at, tiled
from benchmarks.harness import Data, Figure, listing, score_figure
from scenes.blurs import as_bytes, as_jpeg, resized
from scenes.measures import Array, Check, psnr
from scenes.noises import add_noise

_LUMA = np.array([65.481, 128.553, 24.966]) / 255
#: As FSRCNN's authors have published.
_TARGETS = {2: 37.0, 4: 30.7}


def _reduced(pictures: list[Array], scale: float) -> tuple[list[Array], list[Array]]:
    """And the truths, cut to whole multiples."""
    truths = [each[: len(each) // 24 * 24, : each.shape[1] // 24 * 24] for each in pictures]
    return [
        resized(each, (round(len(each) / scale), round(each.shape[1] / scale))) for each in truths
    ], truths


def _set5(data: Data) -> Iterator[Figure]:
    pictures = [*map(picture_at, sorted(folder.glob("*.png")))] if (folder := data.find("set5")) else []
    for scale in (2, 3, 4) if pictures else ():
        truths = [each[: len(each) // scale * scale, : each.shape[1] // scale * scale] for each in pictures]
        small = [as_bytes(resized(each, (len(each) // scale, each.shape[1] // scale))) for each in truths]
        results = [pellucid.enhance(each, "upscale", scale=scale) for each in small]

        def score(made: list[Array], truths: list[Array] = truths, rim: int = scale) -> float:
            lumas = ([each[rim:-rim, rim:-rim] @ _LUMA for each in own] for own in (made, truths))
            return statistics.fmean(map(psnr, *lumas))

        cubic = score(
            [as_bytes(resized(each, truth.shape[:2])) for each, truth in zip(small, truths, strict=True)]
        )
        case, own, beside = (
            f"set5, by {scale}",
            score([each.image for each in results]),
            listing({"bicubic": cubic}),
        )
        yield (
            score_figure(case, own, _TARGETS[scale], beside)
            if scale in _TARGETS
            else Figure(case, f"{own:.2f} dB", beside)
        )
        yield coverage_figure(case, results, [each.astype(float) for each in truths])


def _faulty(data: Data) -> Iterator[Figure]:
    pictures = data.pictures("kodak")
    for scale in (1.5, 8):
        small, truths = _reduced(list(pictures.images), scale)
        results = [pellucid.enhance(as_bytes(each), "upscale", scale=scale) for each in small]
        yield coverage_figure(f"{pictures.name}, by {scale}", results, truths)
    small, truths = _reduced(list(pictures.images), 2)
    inputs: dict[str, list[Any]] = {
        **{
            f"noise {sigma}": [as_bytes(add_noise(each, sigma, seed)) for seed, each in enumerate(small)]
            for sigma in (5, 10, 20)
        },
        **{
            f"JPEG {quality}": [as_jpeg(as_bytes(each), quality) for each in small]
            for quality in (90, 75, 50)
        },
    }
    for name, given in inputs.items():
        results = [pellucid.enhance(each, "upscale") for each in given]
        pairs = zip(given, truths, strict=True)
        plain = [
            resized(pellucid.enhance(each).image, truth.shape[:2], Image.Resampling.LANCZOS)
            for each, truth in pairs
        ]
        own, peer = (
            statistics.fmean(map(psnr, each, truths)) for each in ([each.image for each in results], plain)
        )
        case, beside = f"{pictures.name}, {name}, by 2", listing({"auto and Lanczos": peer})
        yield Figure(case, f"{own:.2f} dB", beside, "1 dB ahead", [Check("dB ahead", own - peer, 1)])
        yield coverage_figure(case, results, truths)


def run(data: Data) -> Iterator[Figure]:
    yield from _set5(data)
    yield from _faulty(data)
    yield against_non_local_means("1080p to 4K", tiled(data, (1080, 1920)), "upscale")
