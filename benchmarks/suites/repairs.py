"""`defects`, `destripe` and `deinterlace`: what they gain on faulty data, and what they do to clean data."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

import pellucid
from benchmarks.harness import Data, Figure, Pictures
from scenes.measures import Array, psnr


def _defects(pictures: Pictures) -> Iterator[Figure]:
    for name, levels, lead in (("salt and pepper", [0, 255], 6), ("random impulses", list(range(256)), None)):
        spoiled = []
        for seed, image in enumerate(pictures.images):
            random = np.random.default_rng(seed)
            hit = random.random(image.shape) < 0.05
            spoiled.append(np.where(hit, random.choice(levels, image.shape), image).astype(np.uint8))
        ours = pictures.score([pellucid.enhance(image, "defects").image for image in spoiled])
        median = pictures.score([ndimage.median_filter(image, 3) for image in spoiled])
        target, met = (f"{lead} dB ahead", ours >= median + lead) if lead else ("", None)
        yield Figure(
            f"`defects`, {pictures.name}, 5% {name}",
            f"{ours:.2f} dB",
            f"3x3 median {median:.2f}",
            target,
            met,
        )
    touched = max(
        pellucid.enhance(image.astype(np.uint8), "defects").outputs["mask"].mean()
        for image in pictures.images
    )
    yield Figure(
        f"`defects`, {pictures.name}, clean, the worst",
        f"{touched:.3%} touched",
        "",
        "under 0.1%",
        touched < 1e-3,
    )


def _destripe(pictures: Pictures) -> Iterator[Figure]:
    for name, gain, least in (("", 0.0, 8), (" and gains of sigma 5%", 0.05, None)):
        striped = []
        for seed, image in enumerate(pictures.images):
            offsets, gains = np.random.default_rng(seed).standard_normal((2, image.shape[1]))
            striped.append(image * (1 + gain * gains) + 10 * offsets)
        before = pictures.score(striped)
        won = pictures.score([pellucid.enhance(image, "destripe").image for image in striped]) - before
        target, met = (f"at least {least}", won >= least) if least else ("", None)
        case = f"`destripe`, {pictures.name}, column offsets of sigma 10{name}"
        yield Figure(case, f"{won:.2f} dB gained", f"input {before:.2f}", target, met)
    worst = min(psnr(pellucid.enhance(image, "destripe").image, image) for image in pictures.images)
    yield Figure(
        f"`destripe`, {pictures.name}, clean, the worst", f"{worst:.1f} dB", "", "above 40", worst > 40
    )


def _line_average(frames: Array, parity: int) -> Array:
    averaged: Array = ndimage.correlate1d(frames, [0.5, 0, 0.5], axis=1, mode="mirror")
    averaged[:, parity::2] = frames[:, parity::2]
    return averaged


def _deinterlace(clip: Pictures) -> Iterator[Figure]:
    """Two frames of a progressive clip give the fields of a woven frame, and the first is the truth."""
    moments = clip.images[0]
    for parity, order in enumerate(("top", "bottom")):
        truth, woven = moments[0::2], moments[1::2].copy()
        woven[:, parity::2] = truth[:, parity::2]
        ours = psnr(pellucid.enhance(woven, "deinterlace", axes="TYX").image, truth)
        plain = psnr(_line_average(woven, parity), truth)
        beside = f"line averaging {plain:.2f}; weaving {psnr(woven, truth):.2f}"
        case = f"`deinterlace`, {clip.name}, {order} field first, not told"
        yield Figure(case, f"{ours:.2f} dB", beside, "2 dB ahead of line averaging", ours >= plain + 2)


def run(data: Data) -> Iterator[Figure]:
    yield from _defects(data.pictures("set12"))
    yield from _destripe(data.pictures("set12"))
    yield from _deinterlace(data.clip())
