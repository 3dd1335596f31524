"""Instruments that look at photographs and generated pictures, and the ways their files are stored."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from training.simulation import camera, codecs, noises, stabilisers
from training.simulation.instrument import Capture, Instrument, noisy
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
    unit,
)
from training.simulation.scenes import SIDE, Scenes

_EVERYDAY = {"photograph": 70, "busy": 14, "texture": 6, "page": 3, "artwork": 2, "specimen": 2, "section": 4}
_PHOTOGRAPHS = {"photograph": 76, "busy": 16, "texture": 4, "page": 2, "artwork": 2, "section": 1}
_MISTAKABLE = {
    "photograph": 22,
    "busy": 36,
    "texture": 32,
    "page": 5,
    "artwork": 2,
    "specimen": 3,
    "section": 1,
}
_MICROSCOPIC = {"photograph": 33, "busy": 4, "specimen": 58, "section": 5}
_MEDICAL = {"photograph": 45, "busy": 5, "section": 45, "specimen": 5}


def _zoom(random: Random, soft: float) -> float:
    """Captures are soft at full size, and the photographs have been reduced."""
    if chance(random, soft):
        return log_uniform(random, 1.2, 4)
    return 1.0 if chance(random, 0.6) else random.uniform(0.55, 1)


def _grain(random: Random, scene: Picture, most: float) -> Picture:
    """Of up to this many 8-bit levels."""
    grain = normal(random, scene.shape if chance(random, 0.4) else (SIDE, SIDE, 1))
    return random.uniform(0, most) / 255 * unit(blur(grain, random.uniform(0.3, 0.7)))


def clean(random: Random, scenes: Scenes) -> Capture:
    zoom = random.uniform(1.1, 2.2) if chance(random, 0.25) else _zoom(random, 0.1)
    scene = scenes.draw(random, _MISTAKABLE, zoom, chance(random, 0.3))
    if scene.shape[2] == 3 and chance(random, 0.3):
        # Even in good light, demosaicing speckles fine texture with false colour.
        scene = camera.expose(random, scene, log_uniform(random, 2e-6, 2.5e-5))[0]
    if chance(random, 0.35):
        scene = sharpen(scene, random.uniform(0.2, 1.5), random.uniform(0.6, 1.5)).clip(0, 1)
    if chance(random, 0.2):
        scene = scene.mean() + (scene - scene.mean()) * random.uniform(0.3, 0.9)
    elif chance(random, 0.2):
        scene = (0.5 + (scene - scene.mean()) * random.uniform(1.2, 2.2)).clip(0, 1)
    if chance(random, 0.3):
        # A picture that anyone would call clean still has a trace of grain.
        scene = (scene + _grain(random, scene, 1.1)).clip(0, 1)
    stored = pick(random, {"exact": 1, "bytes": 3.5, "jpeg": 4.5, "twice": 0.6, "webp": 0.6, "video": 0.5})
    if chance(random, 0.06):
        ragged = grey(scene) + random.uniform(0, 0.3) * blur(normal(random, (SIDE, SIDE, 1)), 0.7)
        scene, stored = (ragged > np.quantile(ragged, random.uniform(0.05, 0.95))).astype(np.float32), "exact"
    if stored == "jpeg":
        given = codecs.jpeg(random, scene, 65, 98)
    elif stored == "twice":
        given = codecs.jpeg(random, codecs.jpeg(random, scene, 75, 98, off_grid=0.9), 75, 98)
    elif stored == "webp":
        given = codecs.webp(random, scene, 78, 98)
    elif stored == "video":
        given = codecs.video(random, scene, random.uniform(0, 0.5))
    else:
        given = quantise(scene) if stored == "bytes" else scene
    return Capture(given, given, scene)


def compressed(random: Random, scenes: Scenes) -> Capture:
    scene = scenes.draw(random, _EVERYDAY, _zoom(random, 0.4), chance(random, 0.2))
    stored = pick(random, {"jpeg": 2.5, "twice": 2.2, "webp": 4, "video": 1.3})
    if stored == "video":
        return noisy(codecs.video(random, scene, random.uniform(0.8, 1.4)), scene)
    if stored == "webp":
        return noisy(codecs.webp(random, scene, 5, 50), scene)
    if stored == "twice":
        return noisy(codecs.jpeg(random, codecs.jpeg(random, scene, 10, 45, off_grid=0.9), 50, 95), scene)
    return noisy(codecs.jpeg(random, scene, 10, 45), scene)


def surveillance(random: Random, scenes: Scenes) -> Capture:
    """A still, noisy and sharpened scene through a coarse video codec."""
    scene = scenes.draw(random, _EVERYDAY, _zoom(random, 0.6), chance(random, 0.35))
    amount, width = random.uniform(0.2, 1.5), random.uniform(0.8, 1.6)
    truth, sigma = sharpen(scene, amount, width).clip(0, 1), log_uniform(random, 2, 14) / 255
    frames = []
    for _ in range(random.integers(1, 4)):
        noise = blur(normal(random, (SIDE, SIDE, 1)), width / 2)
        frames.append(truth + sigma * unit(sharpen(noise, amount, width)))
    return noisy(codecs.recorded(random, frames), truth)


def _through_a_lens(random: Random, scene: Picture) -> Picture:
    """Flare lifts the blacks, and part of the scene may be out of focus. A small view is often plain."""
    if chance(random, 0.15):
        scene = scene + random.uniform(0.4, 0.9) * (scene[::8, ::8].mean(axis=(0, 1)) - scene)
    if chance(random, 0.4):
        away = (2 * smooth_field(random, SIDE, 3) + random.uniform(0, 2)).clip(0, 1)
        scene = scene + away * (blur(scene, log_uniform(random, 1.5, 8)) - scene)
    return np.asarray((scene + (1 - scene) * random.uniform(0.02, 0.12) * chance(random, 0.65)).clip(0, 1))


def phone(random: Random, scenes: Scenes) -> Capture:
    """A small sensor's raw file, developed with no noise reduction."""
    scene = scenes.draw(random, _EVERYDAY, _zoom(random, 0.8) * random.uniform(1, 1.6), False)
    scene = _through_a_lens(random, scene * log_uniform(random, 0.2, 1) ** chance(random, 0.6))
    shot, truth = camera.expose(random, scene, log_uniform(random, 1.5e-4, 3e-2))
    if chance(random, 0.1):
        shot, truth = grey(shot), grey(truth)
    if chance(random, 0.03):
        return noisy(*stabilisers.anscombe(random, shot, truth))
    given = codecs.jpeg(random, shot, 70, 98) if chance(random, 0.15) else quantise(shot)
    return Capture(given, truth, truth)


def processed(random: Random, scenes: Scenes) -> Capture:
    """A camera's finished picture. Its tones are the maker's choice, so their bias is to stay."""
    scene = scenes.draw(random, _EVERYDAY, _zoom(random, 0.85), False)
    scene = _through_a_lens(random, scene * random.uniform(0.4, 1) ** chance(random, 0.4))
    exposed = camera.expose(random, scene, log_uniform(random, 1.1e-4, 5e-3), biased=True)
    shot, truth = camera.process(random, *exposed)
    if chance(random, 0.08):
        shot, truth = grey(shot), grey(truth)
    stored = pick(random, {"bytes": 2.5, "fine": 3.5, "coarse": 4, "webp": 0.4, "video": 0.5})
    if stored == "video":
        given = codecs.video(random, shot, random.uniform(0, 0.5))
    elif stored == "webp":
        given = codecs.webp(random, shot, 80, 98)
    elif stored == "bytes":
        given = quantise(shot)
    else:
        given = codecs.jpeg(random, shot, *((90, 99) if stored == "fine" else (68, 88)))
    return Capture(given, truth, truth)


def _stored(random: Random, given: Picture, truth: Picture, is_skewed: bool = False) -> Capture:
    stored = pick(random, {"exact": 55, "bytes": 35, "jpeg": 7, "webp": 1.5, "video": 1.5})
    if stored == "exact":
        return noisy(given, truth)
    if stored == "bytes":
        given = quantise(given)
    elif stored == "video":
        given = codecs.video(random, given, random.random())
    else:
        given = codecs.jpeg(random, given, 60, 97) if stored == "jpeg" else codecs.webp(random, given, 75, 98)
    # One picture cannot tell how much of a long tail was clipped, so the aim is the mean of many.
    truth = truth + blur(given - truth, 8) * _near_an_end(given) if is_skewed else truth
    return noisy(given, truth.clip(0, 1))


def _near_an_end(given: Picture) -> Picture:
    return np.asarray(np.minimum(20 * blur((given >= 1).astype(np.float32), 4), 1))


def white(random: Random, scenes: Scenes) -> Capture:
    """Mostly on sharp photographs, which have faint grain and burnt-out areas of their own."""
    zoom = 1.0 if chance(random, 0.4) else _zoom(random, 0.3)
    scene = scenes.draw(random, _PHOTOGRAPHS, zoom, chance(random, 0.55))
    if chance(random, 0.85):
        scene = scene + _grain(random, scene, 3.2)
    if chance(random, 0.07):
        scene = scene * random.uniform(1.2, 2) - random.uniform(0, 0.2)
    return _stored(random, *noises.white(random, scene.clip(0, 1)))


def _instrument(
    noise: Callable[[Random, Picture], noises.Pair],
    subjects: Mapping[str, float],
    *,
    soft: float,
    grey: float,
    curve: Callable[[Random, Picture, Picture], noises.Pair] | None = None,
) -> Instrument:
    """With these shares of soft and of grey scenes, and perhaps through a variance-stabilising curve."""

    def capture(random: Random, scenes: Scenes) -> Capture:
        scene = scenes.draw(random, subjects, _zoom(random, soft), chance(random, grey))
        if chance(random, 0.15 * soft):
            scene = blur(scene, random.uniform(0.7, 3))
        given, truth = noise(random, scene)
        if curve:
            return noisy(*curve(random, given, truth))
        return _stored(random, given, truth, is_skewed=noise in (noises.counts, noises.speckle))

    return capture


correlated = _instrument(noises.correlated, _EVERYDAY | _MEDICAL | {"specimen": 20}, soft=0.7, grey=0.65)
film = _instrument(noises.film, _EVERYDAY, soft=0.8, grey=0.6)
counts = _instrument(noises.counts, _MICROSCOPIC, soft=0.45, grey=0.88)
stabilised_counts = _instrument(noises.counts, _MICROSCOPIC, soft=0.45, grey=0.88, curve=stabilisers.anscombe)
speckle = _instrument(noises.speckle, _MEDICAL, soft=0.5, grey=0.97)
stabilised_speckle = _instrument(
    partial(noises.speckle, share_decibels=0), _MEDICAL, soft=0.5, grey=0.97, curve=stabilisers.logarithm
)
rician = _instrument(noises.rician, _MEDICAL, soft=0.3, grey=1)
streaks = _instrument(noises.streaks, _MEDICAL, soft=0.4, grey=1)
