"""`learned` beside FFDNet, and what `auto` makes of a 12-megapixel photograph."""

from collections.abc import Iterator, Sequence
from functools import partial

import cv2
import numpy as np

import pellucid
from benchmarks.captures import real_captures
from benchmarks.harness import Array, Check, Data, Figure, add_noise, listing, psnr, race, speed_figure, timed
from benchmarks.peers import ffdnet

_SIGMA = 25


def _mirrored(pictures: Sequence[Array], shape: tuple[int, int]) -> Array:
    """Colour pictures side by side, mirrored out to this shape."""
    height = min(len(picture) for picture in pictures)
    row = np.hstack([picture[:height] for picture in pictures])
    return np.pad(row, [(0, shape[0]), (0, shape[1]), (0, 0)], "symmetric")[: shape[0], : shape[1]]


def _bytes(values: Array) -> Array:
    return np.asarray(np.clip(np.rint(values), 0, 255), np.uint8)


def _quality(data: Data) -> Iterator[Figure]:
    for pictures in map(data.pictures, ("set12", "kodak")):
        noisy, peer = pictures.noisy(_SIGMA), ffdnet(data, colour=pictures.images[0].ndim == 3)
        score = pictures.score([pellucid.enhance(image, "learned").image for image in noisy])
        beside = (
            "" if peer is None else f"FFDNet {pictures.score([peer(image, _SIGMA) for image in noisy]):.2f}"
        )
        yield Figure(f"{pictures.name}, sigma {_SIGMA}", f"{score:.2f} dB", beside)


def _speed(data: Data) -> Iterator[Figure]:
    colour = _bytes(add_noise(_mirrored(data.pictures("kodak").images, (1000, 1000)), _SIGMA))
    for name, noisy in (("colour", colour), ("grey", colour[..., 1].copy())):
        if (peer := ffdnet(data, colour=name == "colour")) is not None:
            times = race(
                {"own": partial(pellucid.enhance, noisy, "learned"), "peer": partial(peer, noisy, _SIGMA)}, 3
            )
            yield speed_figure(f"1 megapixel, {name}", times["own"], "FFDNet", times["peer"], 4)


def _large(truth: Array, noisy: Array, case: str) -> Iterator[Figure]:
    times = race(
        {
            "own": lambda: pellucid.enhance(noisy),
            "peer": lambda: cv2.fastNlMeansDenoisingColored(noisy, None, 10, 10, 7, 21),
        },
        3,
    )
    yield speed_figure(f"{case}, time", times["own"], "OpenCV NLM", times["peer"], 2)
    best, seconds = timed(lambda: psnr(pellucid.enhance(noisy, effort="best").image, truth))
    score, beside = psnr(pellucid.enhance(noisy).image, truth), listing({f"best, in {seconds:.0f} s,": best})
    yield Figure(
        case, f"{score:.2f} dB", beside, "within 0.7 dB", [Check("dB behind", best - score, most=0.7)]
    )


def run(data: Data) -> Iterator[Figure]:
    yield from _quality(data)
    yield from _speed(data)
    truth = _mirrored(data.pictures("kodak").images, (3000, 4000))
    yield from _large(truth, _bytes(add_noise(truth, 15)), "12 megapixels, white noise")
    if data.folder is not None and (captures := real_captures(data.folder, "camera-cc15", "held out")):
        noisy, truth = (
            _mirrored([getattr(capture, part) for capture in captures], (3000, 4000))
            for part in ("noisy", "truth")
        )
        yield from _large(truth, noisy, "12 megapixels of camera-cc15, held out")
