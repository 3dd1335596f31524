"""A random scene through a random instrument."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pellucid.core.network.inputs import with_nearest_known
from training.simulation import camera, codecs, noises
from training.simulation.operations import (
    Picture,
    Random,
    blur,
    chance,
    grey,
    log_uniform,
    normal,
    pick,
    quantise,
    sharpen,
    smooth_field,
)
from training.simulation.scenes import SIDE, Scenes


@dataclass(frozen=True)
class Capture:
    given: Picture
    #: What should come back. For a file with no noise, that is the file.
    wanted: Picture
    #: What errors are counted from: the scene, with the detail that a codec destroyed.
    truth: Picture


Instrument = Callable[[Random, Scenes], Capture]

_EVERYDAY = {"photograph": 70, "busy": 14, "texture": 6, "page": 4, "specimen": 2, "section": 4}
_MISTAKABLE = {"photograph": 22, "busy": 36, "texture": 32, "page": 6, "specimen": 3, "section": 1}
_MICROSCOPIC = {"photograph": 33, "busy": 4, "specimen": 58, "section": 5}
_MEDICAL = {"photograph": 45, "busy": 5, "section": 45, "specimen": 5}


def _zoom(random: Random, soft: float) -> float:
    """Captures are soft at full size, and the photographs have been reduced."""
    if chance(random, soft):
        return log_uniform(random, 1.2, 4)
    return 1.0 if chance(random, 0.6) else random.uniform(0.55, 1)


def clean(random: Random, scenes: Scenes) -> Capture:
    zoom = random.uniform(1.1, 2.2) if chance(random, 0.25) else _zoom(random, 0.1)
    scene = scenes.draw(random, _MISTAKABLE, zoom, chance(random, 0.3))
    if chance(random, 0.35):
        scene = sharpen(scene, random.uniform(0.2, 1.5), random.uniform(0.6, 1.5)).clip(0, 1)
    if chance(random, 0.2):
        scene = scene.mean() + (scene - scene.mean()) * random.uniform(0.3, 0.9)
    stored = pick(random, {"exact": 1, "bytes": 3.5, "jpeg": 5, "video": 0.5})
    if chance(random, 0.06):
        ragged = grey(scene) + random.uniform(0, 0.3) * blur(normal(random, (SIDE, SIDE, 1)), 0.7)
        scene, stored = (ragged > np.quantile(ragged, random.uniform(0.05, 0.95))).astype(np.float32), "exact"
    if stored == "jpeg":
        given = codecs.jpeg(random, scene, 65, 98)
    elif stored == "video":
        given = codecs.video(random, scene, random.uniform(0, 0.5))
    else:
        given = quantise(scene) if stored == "bytes" else scene
    return Capture(given, given, scene)


def compressed(random: Random, scenes: Scenes) -> Capture:
    scene = scenes.draw(random, _EVERYDAY, _zoom(random, 0.4), chance(random, 0.2))
    is_video = chance(random, 0.3)
    given = (
        codecs.video(random, scene, random.uniform(0.8, 1.4))
        if is_video
        else codecs.jpeg(random, scene, 10, 45)
    )
    return Capture(given, scene, scene)


def _through_a_lens(random: Random, scene: Picture) -> Picture:
    """Flare lifts the blacks, and part of the scene may be out of focus."""
    if chance(random, 0.4):
        away = (2 * smooth_field(random, SIDE, 3) + random.uniform(0, 2)).clip(0, 1)
        scene = scene + away * (blur(scene, log_uniform(random, 1.5, 8)) - scene)
    return np.asarray((scene + (1 - scene) * random.uniform(0.02, 0.12) * chance(random, 0.65)).clip(0, 1))


def phone(random: Random, scenes: Scenes) -> Capture:
    """A small sensor's raw file, developed with no noise reduction."""
    scene = scenes.draw(random, _EVERYDAY, _zoom(random, 0.8) * random.uniform(1, 1.6), False)
    scene = _through_a_lens(random, scene * log_uniform(random, 0.2, 1) ** chance(random, 0.6))
    noisy, truth = camera.expose(random, scene, log_uniform(random, 1.5e-4, 2.5e-2))
    if chance(random, 0.1):
        noisy, truth = grey(noisy), grey(truth)
    given = codecs.jpeg(random, noisy, 70, 98) if chance(random, 0.15) else quantise(noisy)
    return Capture(given, truth, truth)


def processed(random: Random, scenes: Scenes) -> Capture:
    """A camera's finished picture."""
    scene = scenes.draw(random, _EVERYDAY, _zoom(random, 0.85), False)
    scene = _through_a_lens(random, scene * random.uniform(0.4, 1) ** chance(random, 0.4))
    noisy, truth = camera.process(random, *camera.expose(random, scene, log_uniform(random, 1.1e-4, 5e-3)))
    if chance(random, 0.08):
        noisy, truth = grey(noisy), grey(truth)
    stored = pick(random, {"bytes": 2.5, "fine": 3.5, "coarse": 4, "video": 0.5})
    if stored == "video":
        given = codecs.video(random, noisy, random.uniform(0, 0.5))
    elif stored == "bytes":
        given = quantise(noisy)
    else:
        given = codecs.jpeg(random, noisy, *((90, 99) if stored == "fine" else (68, 88)))
    return Capture(given, truth, truth)


def _instrument(
    noise: Callable[[Random, Picture], noises.Pair],
    subjects: Mapping[str, float],
    *,
    soft: float,
    grey: float,
) -> Instrument:
    """With these shares of soft and of grey scenes."""

    def capture(random: Random, scenes: Scenes) -> Capture:
        scene = scenes.draw(random, subjects, _zoom(random, soft), chance(random, grey))
        if chance(random, 0.15 * soft):
            scene = blur(scene, random.uniform(0.7, 3))
        given, truth = noise(random, scene)
        stored = pick(random, {"exact": 55, "bytes": 35, "jpeg": 8, "video": 2})
        if stored == "exact":
            return Capture(given, truth, truth)
        if stored == "bytes":
            given = quantise(given)
        else:
            given = (
                codecs.jpeg(random, given, 60, 97)
                if stored == "jpeg"
                else codecs.video(random, given, random.random())
            )
        # One picture cannot tell how much of a long tail was clipped, so the aim is the mean of many.
        is_skewed = noise in (noises.counts, noises.speckle)
        truth = truth + blur(given - truth, 8) * _near_an_end(given) if is_skewed else truth
        return Capture(given, truth.clip(0, 1), truth.clip(0, 1))

    return capture


def _near_an_end(given: Picture) -> Picture:
    return np.asarray(np.minimum(20 * blur((given >= 1).astype(np.float32), 4), 1))


INSTRUMENTS: dict[str, tuple[Instrument, float]] = {
    "clean": (clean, 24),
    "compressed": (compressed, 1.5),
    "phone": (phone, 15),
    "processed": (processed, 23),
    "white": (_instrument(noises.white, _EVERYDAY, soft=0.25, grey=0.45), 15),
    "correlated": (
        _instrument(noises.correlated, _EVERYDAY | _MEDICAL | {"specimen": 20}, soft=0.7, grey=0.65),
        7,
    ),
    "film": (_instrument(noises.film, _EVERYDAY, soft=0.8, grey=0.6), 2.5),
    "counts": (_instrument(noises.counts, _MICROSCOPIC, soft=0.45, grey=0.88), 14),
    "speckle": (_instrument(noises.speckle, _MEDICAL, soft=0.5, grey=0.97), 7),
    "rician": (_instrument(noises.rician, _MEDICAL, soft=0.3, grey=1), 1.5),
    "streaks": (_instrument(noises.streaks, _MEDICAL, soft=0.4, grey=1), 1.5),
}


def any_capture(random: Random, scenes: Scenes) -> Capture:
    capture = pick(random, dict(INSTRUMENTS.values()))(random, scenes)
    if chance(random, 0.05):
        return _with_bar(random, capture)
    return _with_gaps(random, capture) if chance(random, 0.025) else capture


def _with_bar(random: Random, capture: Capture) -> Capture:
    """A letterbox, a caption or a mask: an area with no noise, or next to none."""
    bar = np.zeros((SIDE, SIDE, 1), bool)
    bar[: random.integers(10, SIDE // 2)] = True
    bar = np.rot90(bar, int(random.integers(4)))
    level = np.float32(pick(random, {0.0: 3, 1.0: 1, random.random(): 1}))
    fill = level + normal(random, bar.shape) * 0.002 * chance(random, 0.3)
    return Capture(*(np.where(bar, fill, part) for part in (capture.given, capture.wanted, capture.truth)))


def _with_gaps(random: Random, capture: Capture) -> Capture:
    known = random.random((SIDE, SIDE)) > random.uniform(0.02, 0.7)

    def filled(picture: Picture) -> Picture:
        return with_nearest_known(picture.transpose(2, 0, 1), known).transpose(1, 2, 0)

    given = filled(capture.given)
    return replace(capture, given=given, wanted=given if capture.wanted is capture.given else capture.wanted)
