"""The quality, speed and memory of `channel`, never told sigma."""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np
from scipy import ndimage

import pellucid
from benchmarks.harness import Data, Figure, listing, peak_memory, race, timed
from benchmarks.suites.steerable_speed import photograph
from scenes.measures import Array, psnr
from scenes.noises import add_noise, add_outliers
from scenes.regions import piecewise_smooth, ridges, wedge

channel = partial(pellucid.enhance, method="channel")


def _photographs(data: Data) -> Iterator[Figure]:
    pictures = data.pictures("set12")
    results = [channel(image) for image in pictures.noisy(25)]
    score = pictures.score([result.image for result in results])
    met = score >= 26.7 if pictures.standard else None
    yield Figure(f"{pictures.name}, sigma 25", f"{score:.2f} dB", target="at least 26.7", met=met)
    errors = np.hstack(
        [(found.image - clean).ravel() for found, clean in zip(results, pictures.images, strict=True)]
    )
    order = np.argsort(np.hstack([result.certainty.ravel() for result in results]))
    fifths = ", ".join(f"{np.sqrt(np.mean(errors[part] ** 2)):.1f}" for part in np.array_split(order, 5))
    yield Figure("RMS error in each fifth by rising certainty", fifths)


def _best_filters(noisy: Array, clean: Array) -> dict[str, float]:
    """Each at the setting that the truth shows to be best."""
    results = {
        "Gaussian": [ndimage.gaussian_filter(noisy, width) for width in (1, 1.4, 2, 2.5, 3, 4)],
        "bilateral": [
            cv2.bilateralFilter(noisy, -1, tolerance, width)
            for tolerance in (30, 60, 90, 130, 200, 400)
            for width in (1.5, 2, 3, 4, 6)
        ],
        "median": [ndimage.median_filter(noisy, size) for size in (3, 5, 7, 9, 11)],
    }
    return {name: max(psnr(image, clean) for image in images) for name, images in results.items()}


def _outliers() -> Iterator[Figure]:
    clean = piecewise_smooth()
    for sigma, extreme in ((10, False), (20, False), (10, True)):
        noisy = add_outliers(add_noise(clean, sigma), 0.2, extreme=extreme)
        score, peers = psnr(channel(noisy).image, clean), _best_filters(noisy, clean)
        case = f"smooth regions, sigma {sigma}, 20% {'salt and pepper' if extreme else 'outliers'}"
        yield Figure(case, f"{score:.2f} dB", listing(peers), "ahead of each", score > max(peers.values()))


def _shapes() -> Iterator[Figure]:
    clean, corner = wedge()
    noisy = add_noise(clean, 10)
    plain, cut = (
        float(np.sqrt(np.mean((channel(noisy, kind=kind, width=10).image - clean)[corner] ** 2)))
        for kind in ("plain", "graph_cut")
    )
    case = "`graph_cut`, RMS error at a wedge's tip, sigma 10, width 10"
    yield Figure(case, f"{cut:.2f}", f"`plain` {plain:.2f}", "under half", cut < plain / 2)

    clean = ridges()
    noisy = add_noise(clean, 25)
    plain, oriented = (psnr(channel(noisy, kind=kind).image, clean) for kind in ("plain", "oriented"))
    case = "`oriented`, ridges, sigma 25"
    yield Figure(case, f"{oriented:.2f} dB", f"`plain` {plain:.2f}", "2 dB ahead", oriented >= plain + 2)


def speed(data: Data) -> Iterator[Figure]:
    noisy = photograph(data, (1000, 1000))
    times = race({kind: partial(channel, noisy, kind=kind, width=10) for kind in ("plain", "ccfm")}, 11)
    ratio = times["plain"] / times["ccfm"]
    measured, beside = (
        f"{1000 * times['ccfm']:.0f} ms, {ratio:.1f} times as fast",
        f"`plain` {1000 * times['plain']:.0f} ms",
    )
    yield Figure("`ccfm`, 1 megapixel, width 10", measured, beside, "at least 3 times", ratio >= 3)
    times = race({kind: partial(channel, noisy, kind=kind) for kind in ("plain", "oriented")}, 3)
    yield Figure("1 megapixel, seconds", listing(times))
    seconds = timed(partial(channel, noisy, kind="graph_cut", width=10))[1]
    yield Figure("`graph_cut`, 1 megapixel, width 10", f"{seconds:.1f} s", "", "at most 10 s", seconds <= 10)


def _memory() -> Iterator[Figure]:
    few, many = (
        peak_memory((1000, 1000), "float32", method="channel", width=1, channel_spacing=spacing)
        for spacing in (50, 0.1)
    )
    case = "peak memory, 1 megapixel, 2000 channels"
    yield Figure(
        case, f"{many / 1e6:.0f} MB", f"{few / 1e6:.0f} MB with 5", "about the same", many < 1.25 * few
    )


def run(data: Data) -> Iterator[Figure]:
    yield from _photographs(data)
    yield from _outliers()
    yield from _shapes()
    yield from speed(data)
    yield from _memory()
