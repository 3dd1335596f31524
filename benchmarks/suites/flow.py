"""Optical flow on sequences with known motion, beside OpenCV's Farnebäck."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from skimage import data as samples

import pellucid
from benchmarks.harness import Data, Figure, listing, race
from pellucid import api
from scenes.measures import Array
from scenes.noises import add_noise
from scenes.patterns import angular_error, moving

_PICTURES = ("camera", "gravel", "coins")
_MOTIONS = {
    "zoom by 2% a frame": 0.02,
    "turn by 1.5 degrees a frame": 0.026j,
    "both, up to 6 px a frame": 0.03 + 0.03j,
}
_FRAMES, _WINDOWS = (3, 7), (15, 25)
# Both are judged this far inside the borders, where Farnebäck is not at its worst.
_INSIDE = (slice(10, -10), slice(10, -10))


def run(data: Data) -> Iterator[Figure]:
    if path := data.find("sequences/translating-tree.npy"):
        yield from _tree(np.load(path))
    for name, rate in _MOTIONS.items():
        for sigma, frames in itertools.product((0, 5), _FRAMES):
            yield _beside_farneback(name, rate, sigma, frames)
    yield from _speeds()
    yield from _focus()
    yield _time()


def _picture(name: str) -> Array:
    return np.asarray(getattr(samples, name)(), np.float64)


def _flow(clip: Array, **params: bool) -> pellucid.Result:
    return api.analyze(clip, "flow", axes="TYX", **params)  # type: ignore[arg-type]


def _farneback(first: Array, second: Array, window: int = 15) -> Array:
    import cv2

    found = cv2.calcOpticalFlowFarneback(
        np.float32(first), np.float32(second), None, 0.5, 3, window, 3, 5, 1.2, 0
    )
    return np.asarray(found[..., ::-1])


def _farneback_velocity(clip: Array, window: int) -> Array:
    """At the middle frame: the mean over all pairs of neighbours, forwards and back. The motion is steady."""
    pairs = list(itertools.pairwise(clip))
    return np.asarray(np.mean([_farneback(a, b, window) - _farneback(b, a, window) for a, b in pairs], 0) / 2)


def _rivals(clip: Array) -> dict[str, Array]:
    """The velocity at the middle frame, by `flow` and by Farnebäck with each window, from these frames."""
    peers = {f"Farnebäck, window {size}": _farneback_velocity(clip, size) for size in _WINDOWS}
    return {"own": _flow(clip).outputs["flow"][len(clip) // 2], **peers}


def _around(clip: Array, middle: int, frames: int) -> Array:
    return clip[middle - frames // 2 : middle + frames // 2 + 1]


def _tree(clip: Array) -> Iterator[Figure]:
    result, truth = _flow(clip), np.zeros((*clip.shape[1:], 2))
    truth[..., 1] = np.linspace(1.73, 2.3, clip.shape[2])
    errors, certainty = angular_error(result.outputs["flow"][20], truth), result.certainty[20]
    best = errors[certainty >= np.quantile(certainty, 0.79)].mean()
    yield Figure(
        "translating tree, most certain 21%", f"{best:.2f} degrees", "", "at most 0.85", best <= 0.85
    )
    for frames in _FRAMES:
        found = _rivals(_around(clip, 20, frames))
        dense = {name: angular_error(flow, truth).mean() for name, flow in found.items()}
        own, case = dense.pop("own"), f"translating tree, dense, from {frames} frames"
        yield Figure(case, f"{own:.2f} degrees", listing(dense), "at most 1.5", own <= 1.5)


def _beside_farneback(name: str, rate: complex, sigma: float, frames: int) -> Figure:
    errors: dict[str, float] = defaultdict(float)
    for picture in _PICTURES:
        clip, truth = moving(_picture(picture), 200, frames, rate=rate)
        for rival, flow in _rivals(add_noise(clip, sigma)).items():
            errors[rival] += np.linalg.norm(flow - truth, axis=-1)[_INSIDE].mean() / len(_PICTURES)
    own, case = errors.pop("own"), f"{name}, sigma {sigma}, from {frames} frames: endpoint error"
    return Figure(case, f"{own:.3f} px", listing(errors, ".3f"), "ahead", own < min(errors.values()))


def _speeds() -> Iterator[Figure]:
    errors = {}
    for speed in (0.25, 1, 3, 6, 12):
        clip, truth = moving(_picture("camera"), 200, 7, drift=(0.6 * speed, -0.8 * speed))
        errors[f"at {speed}"] = np.linalg.norm(
            _flow(add_noise(clip, 2)).outputs["flow"][3] - truth, axis=-1
        ).mean()
    yield Figure(
        "drift in px a frame, sigma 2: endpoint error",
        listing(errors, ".3f"),
        "",
        "follows 6",
        errors["at 6"] < 0.3,
    )


def _focus() -> Iterator[Figure]:
    misses = []
    for picture, centre in zip(_PICTURES, ((99.5, 99.5), (60, 140), (170, 30)), strict=True):
        clip = add_noise(moving(_picture(picture), 200, 7, rate=0.015, centre=centre)[0], 5)
        focus = _flow(clip, focus=True).report["focus"]
        misses.append(np.hypot(focus["y"] - centre[0], focus["x"] - centre[1]) / 2)
    yield Figure(
        "focus of expansion, sigma 5, worst of 3",
        f"{max(misses):.2f}% of the width",
        "",
        "1%",
        max(misses) < 1,
    )


def _time() -> Figure:
    clip = moving(_picture("camera"), 400, 12, rate=0.01)[0].astype(np.float32)
    seconds = race(
        {
            "flow": lambda: _flow(clip),
            "Farnebäck": lambda: [_farneback(clip[t], clip[t - 1]) for t in range(12)],
        }
    )
    return Figure(
        "12 frames of 400 x 400: time",
        f"{seconds['flow'] / seconds['Farnebäck']:.1f} x Farnebäck's",
        listing(seconds),
    )
