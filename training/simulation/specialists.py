"""Instruments with scenes of their own. With `is_clean`, one gives its scene without noise."""

import cv2
import numpy as np

from training.simulation import codecs, noises, prints, stabilisers
from training.simulation.instrument import Capture, noisy, untouched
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
    region,
    smooth_field,
    unit,
)
from training.simulation.photons import poisson
from training.simulation.scenes import SIDE, Scenes

_PLANE = (SIDE, SIDE, 1)


def _points(random: Random, field: Picture, is_clean: bool) -> Capture:
    """`field` is in units of the sky's noise."""
    field = field * log_uniform(random, 0.5, 2)
    if chance(random, 0.15):
        tints = np.exp(0.2 * smooth_field(random, SIDE, 14, 3))
        field = field * tints
    field = field + log_uniform(random, 0.1, 5) * (smooth_field(random, SIDE, 2) + 3).clip(0) * chance(
        random, 0.6
    )
    sky = log_uniform(random, 2, 2000)  # In photons.
    kind = "none" if is_clean else pick(random, {"photons": 5, "white": 3, "resampled": 3})
    if kind == "photons":
        rate = sky + sky**0.5 * field
        given = (poisson(random, rate) - sky) / sky**0.5
    elif kind == "white":
        given = field + normal(random, field.shape)
    elif kind == "resampled":
        noise = unit(blur(normal(random, field.shape), random.uniform(0.4, 1.2)))
        given = field + noise * np.sqrt(1 + field / sky**0.5 * chance(random, 0.5))
    else:
        given = field
    full = float(np.median(field[::7, ::7])) + log_uniform(random, 15, 600) if chance(random, 0.3) else np.inf
    sigma = log_uniform(random, 2, 12) / 255
    capture = untouched(field) if is_clean else noisy(given, field)
    return capture.through(lambda part: sigma * np.minimum(part, full))


def stars(random: Random, scenes: Scenes, is_clean: bool = False) -> Capture:
    return _points(random, scenes.stock(random, "stars"), is_clean)


def spots(random: Random, scenes: Scenes, is_clean: bool = False) -> Capture:
    return _points(random, scenes.stock(random, "spots"), is_clean)


def radar(random: Random, scenes: Scenes, is_clean: bool = False) -> Capture:
    """Clutter has speckle. Point targets are steady, and tens of decibels brighter."""
    ground = scenes.draw(random, {"photograph": 3, "texture": 1}, log_uniform(random, 0.7, 3), True)
    clutter = 0.01 + ground * ground * random.random()
    targets: Picture = np.zeros(_PLANE, np.float32)
    count, width = int(log_uniform(random, 4, 200)), random.uniform(0.45, 1.1)
    targets.flat[random.integers(SIDE**2, size=count)] = 10 ** random.uniform(
        1, random.uniform(1.8, 3.6), count
    )
    targets = blur(targets, width) * (2 * np.pi * width**2 * float(clutter.mean()))
    truth = clutter + targets
    looks = pick(random, {1: 3, 2: 1, 4: 2})
    field = normal(random, (SIDE, SIDE, 2 * looks))
    field = unit(blur(field, random.uniform(0.4, 0.9))) if chance(random, 0.5) else field
    field *= np.sqrt(clutter / 2)
    field[..., ::2] += np.sqrt(targets)
    given = np.einsum("yxk,yxk->yx", field, field)[..., None] / looks
    scale = pick(random, {"intensity": 3, "amplitude": 3, "decibels": 4})
    if is_clean:
        return untouched({"intensity": truth, "amplitude": truth**0.5}.get(scale, 0.1 * np.log(truth)))
    if scale == "intensity":
        return noisy(given, truth)
    # Each curve's bias is that of pure speckle, and fades as a target outweighs the clutter.
    speckled, power = clutter / truth, (given / clutter)[targets == 0]
    if scale == "amplitude":
        return noisy(np.sqrt(given), np.sqrt(truth) * (1 + speckled * (float(np.sqrt(power).mean()) - 1)))
    bias = float(np.log(power + 1e-4).mean()) * speckled * (2 - speckled)
    return noisy(0.1 * np.log(given + 1e-4 * clutter), 0.1 * (np.log(truth) + bias))


def _light(random: Random, scenes: Scenes, share_photographs: float) -> noises.Pair:
    """Linear light, and a number for each object in it."""
    if chance(random, share_photographs):
        scene = scenes.draw(random, {"photograph": 5, "texture": 1}, random.uniform(0.7, 2), False)
        light, objects = scene * scene + 0.003, np.round(smooth_field(random, SIDE, 5))
    else:
        stock = scenes.stock(random, "render")
        light, objects = np.ascontiguousarray(stock[..., :3]), stock[..., 3:]
        if chance(random, 0.3):
            light *= 0.2 + scenes.draw(random, {"photograph": 1, "texture": 1}, 1, True)
    light = light * (log_uniform(random, 0.08, 0.4) / float(np.median(light[::7, ::7])))
    return grey(light) if chance(random, 0.25) else light, objects


def _displayed(random: Random, capture: Capture) -> Capture:
    """Linear, or tone-mapped and perhaps in 8 bits."""
    curve, power = pick(random, {"linear": 4, "gamma": 4, "Reinhard": 2}), 1 / random.uniform(1.9, 2.4)
    if curve == "linear":
        return capture

    def mapped(light: Picture) -> Picture:
        light = np.maximum(light, 1e-7)
        return np.asarray((np.minimum(light, 1) if curve == "gamma" else light / (1 + light)) ** power)

    shown = capture.through(mapped)
    given = quantise(shown.given) if chance(random, 0.6) else shown.given
    return Capture(given, given if shown.wanted is shown.given else shown.wanted, shown.truth)


def hdr(random: Random, scenes: Scenes, is_clean: bool = False) -> Capture:
    light, _ = _light(random, scenes, 0)
    if is_clean:
        return _displayed(random, untouched(light))
    kind = pick(random, {"shot": 2, "relative": 1, "white": 2})
    if kind == "white":
        return noisy(*noises.white(random, _displayed(random, untouched(light)).truth))
    sigma = log_uniform(random, 0.02, 0.2) * (np.sqrt(0.2 * light + 0.001) if kind == "shot" else light)
    return _displayed(random, noisy(light + sigma * normal(random, light.shape), light))


def monte_carlo(random: Random, scenes: Scenes) -> Capture:
    """A path tracer's mean of few samples. The aim is the converged picture, so fireflies go."""
    light, objects = _light(random, scenes, 0.35)
    samples = round(log_uniform(random, 1, 500))
    shape = light.shape if chance(random, 0.35) else _PLANE
    variance = log_uniform(random, 0.5, 5) * np.exp(random.uniform(0, 1.2) * objects) / samples
    gain = random.standard_gamma(1 / variance, shape, np.float32) * variance
    if shape != light.shape and chance(random, 0.5):
        spread = random.uniform(0.1, 0.5) * np.sqrt(np.minimum(variance, 1))
        gain = gain * np.exp(spread * normal(random, light.shape) - spread * spread / 2)
    if chance(random, 0.6):
        # Rare paths carry this share of the light.
        share, count = log_uniform(random, 0.005, 0.12), int(log_uniform(random, 15, 1200))
        heights = random.lognormal(-0.5, 1, (count, 1)) * share * SIDE**2 / count
        gain *= 1 - share
        np.add.at(gain, tuple(random.integers(SIDE, size=(2, count))), heights)
    if chance(random, 0.1):
        return noisy(*stabilisers.logarithm(random, light * gain, light))
    return _displayed(random, noisy(light * gain, light))


def _scanned(random: Random, scene: Picture, most: float, is_clean: bool) -> Capture:
    """With noise of up to `most`, as a share of the range."""
    if is_clean:
        given = codecs.jpeg(random, scene, 85, 98) if chance(random, 0.2) else quantise(scene)
        return Capture(given, given, scene)
    noise = normal(random, scene.shape)
    noise = unit(blur(noise, random.uniform(0.4, 1))) if chance(random, 0.25) else noise
    if chance(random, 0.25):
        noise *= np.sqrt(0.2 + np.maximum(scene, 0))
    return noisy(scene + most * log_uniform(random, 0.1, 1) * noise, scene)


def halftone(random: Random, scenes: Scenes, is_clean: bool = False) -> Capture:
    levels = scenes.draw(random, {"photograph": 1}, random.uniform(1, 3), chance(random, 0.8))
    return _scanned(random, prints.screened(random, levels), 0.14, is_clean)


def faint_print(random: Random, scenes: Scenes, is_clean: bool = False) -> Capture:
    ink, contrast = (
        blur(scenes.stock(random, "text"), log_uniform(random, 0.2, 0.9)),
        log_uniform(random, 0.03, 0.5),
    )
    paper = random.uniform(0.6, 0.9) + 0.03 * smooth_field(random, SIDE, 3) * chance(random, 0.5)
    scene = paper - contrast * ink
    scene = 1 - scene if chance(random, 0.2) else scene
    if chance(random, 0.2):
        scene = scene * random.uniform(0.8, 1, 3).astype(np.float32)
    return _scanned(random, scene, min(0.7 * contrast, 0.15), is_clean)


def depth(random: Random, scenes: Scenes, is_clean: bool = False) -> Capture:
    """Noise grows with distance. Dropouts, at steps and in patches, are zero and stay so."""
    scene = scenes.stock(random, "depth")
    lost = region(random, SIDE, log_uniform(random, 0.005, 0.2)) & chance(random, 0.6)
    if chance(random, 0.6):
        lost |= scene - np.roll(scene, random.integers(1, 6), int(random.integers(2))) > 0.08
    if chance(random, 0.4):
        lost |= random.random(_PLANE, np.float32) < log_uniform(random, 0.002, 0.06)
    scene = scene * ~lost
    if is_clean:
        return untouched(scene)
    noise = normal(random, _PLANE)
    noise = unit(blur(noise, random.uniform(0.5, 1.5))) if chance(random, 0.35) else noise
    return noisy(scene + log_uniform(random, 0.004, 0.06) * scene ** random.uniform(1, 2) * noise, scene)


def ct(random: Random, scenes: Scenes) -> Capture:
    """Often soft tissue of low contrast between bone and air, through a display window."""
    scene = scenes.draw(random, {"section": 3, "photograph": 2}, log_uniform(random, 0.8, 2.2), True)
    if chance(random, 0.6):
        air, bone = np.quantile(scene[::5, ::5], [random.uniform(0, 0.3), random.uniform(0.85, 1)]).tolist()
        extremes = (scene > bone).astype(np.float32) - (scene < air)
        scene = 0.45 + log_uniform(random, 0.12, 0.8) * (scene - float(scene.mean()))
        scene += log_uniform(random, 0.3, 2) * np.asarray(cv2.medianBlur(extremes, 5))[..., None]
    scene = blur(scene, random.uniform(0.5, 1.2))
    noise = scenes.stock(random, "ct noise")
    if chance(random, 0.5):
        noise = unit(noise + random.uniform(-1, 1) * scenes.stock(random, "ct noise"))
    given = scene + log_uniform(random, 4, 45) / 255 * noise
    return noisy(quantise(given), scene.clip(0, 1)) if chance(random, 0.55) else noisy(given, scene)
