"""`learned` beside FFDNet, and the speed of `auto` on photographs of all sizes."""

from collections.abc import Iterator, Sequence
from functools import partial

import cv2
import numpy as np

import pellucid
from benchmarks.captures import real_captures
from benchmarks.harness import Data, Figure, listing, race, speed_figure, timed
from benchmarks.peers import ffdnet
from scenes.measures import Array, Check, psnr
from scenes.noises import add_noise

_SIGMA = 25
#: By name: the shape, and how many times as fast as OpenCV the default is to be.
_PHOTOGRAPHS = {"1.3 megapixels": ((1000, 1300), 2), "12 megapixels": ((3000, 4000), 4)}
# Of squares. They crowd where `patch` loses its last passes.
_SIDES = (128, 256, 360, 512, 600, 724, 850, 1000, 1060, 1154, 1400, 2000, 2400, 2800, 3000)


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


def _photograph(truth: Array, noisy: Array, case: str, least_speed: float) -> Iterator[Figure]:
    times = race(
        {
            "own": lambda: pellucid.enhance(noisy),
            "peer": lambda: cv2.fastNlMeansDenoisingColored(noisy, None, 10, 10, 7, 21),
        },
        3,
    )
    yield speed_figure(f"{case}, time", times["own"], "OpenCV NLM", times["peer"], least_speed)
    best, seconds = timed(lambda: psnr(pellucid.enhance(noisy, effort="best").image, truth))
    score, beside = psnr(pellucid.enhance(noisy).image, truth), listing({f"best, in {seconds:.0f} s,": best})
    yield Figure(
        case, f"{score:.2f} dB", beside, "within 0.3 dB", [Check("dB behind", best - score, most=0.3)]
    )


def _cliffs(name: str, noisy: Array) -> Figure:
    crops = {str(side): np.ascontiguousarray(noisy[:side, :side]) for side in _SIDES}
    times = list(race({side: partial(pellucid.enhance, crop) for side, crop in crops.items()}, 2).values())
    ratio, side = max(
        (taken / min(times[index + 1 :]), _SIDES[index]) for index, taken in enumerate(times[:-1])
    )
    return Figure(
        f"{name}: the greatest time over that of a larger picture",
        f"{ratio:.2f}",
        f"at {side} by {side}",
        "at most 1.5",
        [Check("ratio", ratio, most=1.5)],
    )


def run(data: Data) -> Iterator[Figure]:
    yield from _quality(data)
    yield from _speed(data)
    truth = _mirrored(data.pictures("kodak").images, (3000, 4000))
    noisy = _bytes(add_noise(truth, 15))
    yield from _photograph(truth, noisy, "12 megapixels, white noise", 4)
    yield _cliffs("colour, white noise", noisy)
    yield _cliffs("grey, white noise", noisy[..., 1])
    if data.folder is not None and (captures := real_captures(data.folder, "camera-cc15", "held out")):
        for name, (shape, least_speed) in _PHOTOGRAPHS.items():
            noisy, truth = (
                _mirrored([getattr(capture, part) for capture in captures], shape)
                for part in ("noisy", "truth")
            )
            yield from _photograph(truth, noisy, f"{name} of camera-cc15, held out", least_speed)
        yield _cliffs("camera-cc15", noisy)
