"""`fill` and `normalized` beside scikit-image's and OpenCV's inpainting: quality, speed and calibration."""

from collections.abc import Callable, Iterator
from functools import partial

import cv2
import numpy as np
from skimage import draw, restoration

from benchmarks.harness import Data, Figure, Pictures, listing, race
from pellucid import api
from scenes.measures import Array, calibrate

Masker = Callable[[tuple[int, ...], np.random.Generator], Array]


def _scattered(kept: float, shape: tuple[int, ...], random: np.random.Generator) -> Array:
    return random.random(shape) >= kept


def _scratches(shape: tuple[int, ...], random: np.random.Generator) -> Array:
    """Fourteen straight ones, 1 to 5 pixels wide."""
    mask = np.zeros(shape, bool)
    for _ in range(14):
        line = np.zeros(shape, np.uint8)
        line[draw.line(*random.integers(shape), *random.integers(shape))] = 1
        mask |= cv2.dilate(line, np.ones((random.integers(1, 6),) * 2, np.uint8)) > 0
    return mask


def _holes(shape: tuple[int, ...], random: np.random.Generator) -> Array:
    """One of 16 by 16 pixels somewhere in each square of 48."""
    mask = np.zeros(shape, bool)
    for square in np.ndindex(shape[0] // 48, shape[1] // 48):
        top, left = 48 * np.array(square) + random.integers(4, 29, 2)
        mask[top : top + 16, left : left + 16] = True
    return mask


# Each kind of gap, with its target in dB on the first seven pictures of set12.
_GAPS: dict[str, tuple[Masker, float]] = {
    "10% kept": (partial(_scattered, 0.1), 23.0),
    "50% kept": (partial(_scattered, 0.5), 31.0),
    "scratches": (_scratches, 0),
    "16x16 holes": (_holes, 0),
}


def _biharmonic(image: Array, mask: Array) -> Array:
    return np.asarray(restoration.inpaint_biharmonic(image, mask))


def _opencv(flag: int, image: Array, mask: Array) -> Array:
    return np.asarray(cv2.inpaint(image.astype(np.uint8), mask.astype(np.uint8), 3, flag))


def _ours(image: Array, mask: Array, method: str = "fill", texture: bool = False) -> Array:
    return (
        api.enhance(image, method, mask=mask, texture=True)
        if texture
        else api.enhance(image, method, mask=mask)
    ).image


def _figures(pictures: Pictures, kind: str) -> Iterator[Figure]:
    masker, least = _GAPS[kind]
    masks = [masker(image.shape, np.random.default_rng(seed)) for seed, image in enumerate(pictures.images)]
    cases = [(image * ~mask, mask) for image, mask in zip(pictures.images, masks, strict=True)]

    def score(filler: Callable[[Array, Array], Array]) -> float:
        return pictures.score([filler(*case) for case in cases])

    results = [api.enhance(image, "fill", mask=mask) for image, mask in cases]
    ours, case = pictures.score([result.image for result in results]), f"{pictures.name}, {kind}"
    peers = {
        "biharmonic": score(_biharmonic),
        "Telea": score(partial(_opencv, cv2.INPAINT_TELEA)),
        "NS": score(partial(_opencv, cv2.INPAINT_NS)),
    }
    least *= pictures.standard
    target = "ahead of each" + (f", and at least {least}" if least else "")
    yield Figure(
        f"`fill`, {case}", f"{ours:.2f} dB", listing(peers), target, ours > max(*peers.values(), least)
    )
    yield Figure(f"`fill` with `texture`, {case}", f"{score(partial(_ours, texture=True)):.2f} dB")
    yield Figure(f"`normalized`, {case}", f"{score(partial(_ours, method='normalized')):.2f} dB")
    filled = [
        ((result.image - truth)[mask], result.outputs["uncertainty"][mask])
        for result, truth, mask in zip(results, pictures.images, masks, strict=True)
    ]
    coverage = calibrate(*map(np.hstack, zip(*filled, strict=True))).coverage
    yield Figure(
        f"`fill`, calibration, {case}", f"{coverage:.1%} covered", "", "85 to 95%", 0.85 <= coverage <= 0.95
    )
    if kind.endswith("kept"):
        times = race({"fill": partial(_ours, *cases[0]), "biharmonic": partial(_biharmonic, *cases[0])}, 3)
        ratio = times["biharmonic"] / times["fill"]
        yield Figure(
            f"`fill`, speed, {case}",
            f"{ratio:.1f} times biharmonic's",
            listing(times, ".3f") + " s",
            "at least 2",
            ratio >= 2,
        )


def run(data: Data) -> Iterator[Figure]:
    pictures = data.pictures("set12")
    if pictures.standard:
        pictures = Pictures("set12 01-07", pictures.images[:7], standard=True)
    else:
        pictures = Pictures(pictures.name, [image[:256, :256] for image in pictures.images], standard=False)
    for kind in _GAPS:
        yield from _figures(pictures, kind)
