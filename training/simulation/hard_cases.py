"""Captures in which noise and signal are most alike."""

import numpy as np

from training.simulation import noises
from training.simulation.instrument import Capture, noisy, untouched
from training.simulation.operations import (
    Picture,
    Random,
    blur,
    chance,
    log_uniform,
    normal,
    pick,
    quantise,
    smooth_field,
    unit,
)
from training.simulation.photons import poisson
from training.simulation.scenes import SIDE, Scenes


def _fringes(random: Random) -> Picture:
    """Rings or bands whose frequency drifts, as from an interferometer or a test chart."""
    y, x = (np.mgrid[:SIDE, :SIDE][..., None] - random.uniform(-0.5, 1.5, (2, 1, 1, 1)) * SIDE).astype(
        np.float32
    )
    distance = np.hypot(y, x * random.uniform(0.7, 1)) + log_uniform(random, 0.1, 10) * smooth_field(
        random, SIDE, 4
    )
    if chance(random, 0.4):
        distance = np.abs(distance % random.uniform(40, 130) - 20)
    first, last = log_uniform(random, 0.15, 2.6), log_uniform(random, 0.15, 2.6)
    along = (distance - distance.min()) / np.ptp(distance)
    phase = np.ptp(distance) * along * (first + (last - first) * along / 2)
    contrast = log_uniform(random, 0.05, 0.35) * np.exp(
        random.uniform(0, 0.3) * smooth_field(random, SIDE, 3)
    )
    return np.asarray(0.5 + contrast * np.cos(phase), np.float32)


def _phases(random: Random) -> Picture:
    """Two materials in winding regions, as in a foam or a rock."""
    field = unit(blur(normal(random, (SIDE, SIDE, 1)), log_uniform(random, 1.5, 8)))
    regions = blur((field > random.normal(0, 0.4)).astype(np.float32), random.uniform(0.3, 1.2))
    return 0.25 + log_uniform(random, 0.15, 0.55) * regions


def pattern(random: Random, scenes: Scenes, is_clean: bool = False) -> Capture:
    scene = _fringes(random) if chance(random, 0.65) else _phases(random)
    noise = pick(random, {noises.white: 6, noises.counts: 1, noises.correlated: 1})
    return untouched(scene) if is_clean else noisy(*noise(random, scene))


def pixel_art(random: Random, scenes: Scenes, is_clean: bool = False) -> Capture:
    """Blocks of a few colours. Noise that is finer than the blocks shows that they are the picture."""
    scene = scenes.draw(random, {"photograph": 3, "artwork": 2, "texture": 2}, 0.5, chance(random, 0.3))
    if chance(random, 0.7):
        palette = scene[*random.integers(SIDE, size=(2, random.integers(2, 16)))]
        cells = scene[:112, :112] + log_uniform(random, 0.005, 0.3) * normal(random, (112, 112, 1))
        scene = palette[np.square(cells[:, :, None] - palette).sum(axis=3).argmin(axis=2)]
    factor = int(log_uniform(random, 3, 12))
    rows, columns = ((np.arange(SIDE) + random.integers(factor)) // factor for _ in range(2))
    scene = scene.take(rows, axis=0).take(columns, axis=1)
    noise = pick(random, {noises.white: 6, noises.counts: 1, noises.correlated: 1})
    return untouched(scene) if is_clean else noisy(*noise(random, scene))


def smooth_noise(random: Random, scenes: Scenes) -> Capture:
    """Noise far softer than the scene under it."""
    scene = scenes.draw(random, {"photograph": 1}, random.uniform(0.7, 1.3), chance(random, 0.8))
    noise = unit(blur(normal(random, scene.shape), log_uniform(random, 0.8, 2.4)))
    return Capture(scene + log_uniform(random, 8, 35) / 255 * noise, scene, scene)


def sparse_counts(random: Random, scenes: Scenes) -> Capture:
    """Single photons that saturate a slow detector, and so look like specks on a bilevel scan."""
    rate = (
        scenes.draw(random, {"specimen": 3, "photograph": 1}, random.uniform(1, 3), True)
        * log_uniform(random, 0.3, 4)
        + 0.005
    )
    gain, trail = log_uniform(random, 0.2, 1.2), random.uniform(0.2, 1)

    def shot() -> Picture:
        pulses = random.standard_gamma(3 * poisson(random, rate), dtype=np.float32) / 3
        return quantise(gain * blur(pulses, trail, 0))

    # The mean of many shots is a function of the rate, which a few of them tabulate.
    expected, shots = blur(rate, trail, 0), np.mean([shot() for _ in range(3)], axis=0)
    order = np.argsort(expected, axis=None)
    rates, means = (part.ravel()[order].reshape(32, -1).mean(axis=1) for part in (expected, shots))
    truth = np.interp(expected, rates, means).astype(np.float32)
    return Capture(shot(), truth, truth)


def _web(random: Random) -> Picture:
    """Thin winding lines all over, as of membranes, vessels or cracks."""
    field = unit(blur(normal(random, (SIDE, SIDE, 1)), width := log_uniform(random, 2, 9)))
    if chance(random, 0.4):
        field = np.sin(field * random.uniform(1, 3))
    lines = np.exp(-np.square(field * width / log_uniform(random, 0.4, 1.8)))
    return np.asarray(lines * np.exp(random.uniform(0, 0.5) * smooth_field(random, SIDE, 9)))


def _spots(random: Random) -> Picture:
    """Small bright things all over, as stars, beads or nuclei."""
    width = log_uniform(random, 0.8, 3)
    points = random.random((SIDE, SIDE, 1)) < log_uniform(random, 0.003, 0.06) / width**2
    spots = blur(
        (points * np.exp(random.uniform(0, 0.7) * normal(random, points.shape))).astype(np.float32), width
    )
    spots *= 2 * np.pi * width**2
    return np.asarray(np.minimum(3 * spots, 1) if chance(random, 0.3) else spots / 2)


def crowded(random: Random, scenes: Scenes, is_clean: bool = False) -> Capture:
    """Structure that leaves no cell quiet, so only its shape tells it from noise."""
    painter = pick(random, {_web: 5, _spots: 3, _fringes: 4, None: 7})
    if painter is None:
        scene = scenes.draw(random, {"photograph": 3, "busy": 2}, 0.5, chance(random, 0.6))
    else:
        scene = (log_uniform(random, 0.02, 0.3) + log_uniform(random, 0.3, 0.8) * painter(random)).clip(0, 1)
        scene = (1 - scene if chance(random, 0.25) else scene).astype(np.float32)
    if is_clean:
        return untouched(scene)
    if chance(random, 0.45):
        photons = log_uniform(random, 15, 1500)
        return noisy(poisson(random, scene * photons) / photons, scene)
    return noisy(scene + log_uniform(random, 3, 30) / 255 * normal(random, scene.shape), scene)
