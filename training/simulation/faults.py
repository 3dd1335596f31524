"""What can befall a capture of any instrument."""

from dataclasses import replace

import cv2
import numpy as np

from pellucid.core.network.inputs import with_nearest_known
from training.simulation.instrument import Capture
from training.simulation.operations import (
    Random,
    blur,
    chance,
    log_uniform,
    normal,
    pick,
    region,
    resize,
    smooth_field,
)
from training.simulation.scenes import SIDE


def with_bar(random: Random, capture: Capture) -> Capture:
    """A letterbox, a caption or a mask: an area with no noise, or next to none."""
    bar = np.zeros((SIDE, SIDE, 1), bool)
    bar[: random.integers(10, SIDE // 2)] = True
    bar = np.rot90(bar, int(random.integers(4)))
    level = np.float32(pick(random, {0.0: 3, 1.0: 1, random.random(): 1}))
    fill = level + normal(random, bar.shape) * 0.002 * chance(random, 0.3)
    return capture.through(lambda part: np.where(bar, fill, part))


def with_ground(random: Random, capture: Capture) -> Capture:
    """Irregular regions of one exact value, as outside a stripped skull or a satellite's swath."""
    ground = region(random, SIDE, random.uniform(0.1, 0.8))
    level = np.float32(pick(random, {0.0: 5, 1.0: 1, random.uniform(-1, 1): 1.5}))
    return capture.through(lambda part: np.where(ground, level, part))


def with_gaps(random: Random, capture: Capture) -> Capture:
    known = random.random((SIDE, SIDE)) > random.uniform(0.02, 0.7)
    given = with_nearest_known(capture.given.transpose(2, 0, 1), known).transpose(1, 2, 0)
    return replace(capture, given=given, wanted=given if capture.wanted is capture.given else capture.wanted)


def with_hot_pixels(random: Random, capture: Capture) -> Capture:
    """Single samples, hot or dead. No PSF spreads them, which is what tells them from stars."""
    given = capture.given.copy()
    count = int(log_uniform(random, 2e-4, 2e-2) * SIDE**2)
    rows, columns = random.integers(SIDE, size=(2, count))
    channels = (
        random.integers(given.shape[2], size=(count, 1)) if chance(random, 0.6) else np.arange(given.shape[2])
    )
    at = (rows[:, None], columns[:, None], channels)
    hot = given[at] + log_uniform(random, 0.2, 2) * random.lognormal(0, 0.6, (count, 1))
    hot = np.minimum(hot, max(float(given.max()), 1)) if chance(random, 0.5) else hot
    given[at] = np.where(random.random((count, 1)) < pick(random, {0: 3, 0.15: 2, 0.5: 1}), 0, hot)
    return replace(capture, given=given)


def with_uneven_noise(random: Random, capture: Capture) -> Capture:
    """As after averaging frames where they agree, or in a mosaic of exposures."""
    kind = pick(random, {"frames": 4, "tiles": 3, "half": 2})
    if kind == "frames":
        averaged = region(random, SIDE, random.uniform(0.4, 0.95)).astype(np.float32)
        frames = 1 + log_uniform(random, 1, 15) * blur(averaged, log_uniform(random, 0.3, 4))
        gain = np.exp(0.12 * smooth_field(random, SIDE, 20)) / np.sqrt(frames)
    elif kind == "tiles":
        tiles = int(log_uniform(random, 2, 16))
        gains = np.exp(-random.uniform(0, 1.4, (tiles, tiles, 1))).astype(np.float32)
        top, left = random.integers(64, size=2)
        gain = resize(gains, SIDE + 64, cv2.INTER_NEAREST)[top : top + SIDE, left : left + SIDE]
    else:
        gain = np.ones((SIDE, SIDE, 1), np.float32)
        gain[: random.integers(SIDE // 4, 2 * SIDE // 3)] = 0
        gain = np.rot90(gain, int(random.integers(4)))
    return replace(capture, given=capture.wanted + gain * (capture.given - capture.wanted))


def enlarged(random: Random, capture: Capture) -> Capture:
    """By nearest neighbour. The aim is enlarged alike, so its blocks stay."""
    factor = pick(random, {2.0: 4, 3.0: 2, 4.0: 1, random.uniform(1.2, 4): 3})
    rows, columns = (((np.arange(SIDE) + random.integers(4)) / factor).astype(int) for _ in range(2))
    return capture.through(lambda part: part.take(rows, axis=0).take(columns, axis=1))


def small(random: Random, capture: Capture) -> Capture:
    """A corner, mirrored out, so that the network is told no more than a small picture can tell."""
    side = pick(random, {48: 1, 64: 2, 96: 1, 128: 1})
    margins = [(0, SIDE - side)] * 2 + [(0, 0)]
    return capture.through(lambda part: np.pad(part[:side, :side], margins, "symmetric"))
