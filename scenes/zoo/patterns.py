"""Periodic structure and textures, which belong to the scene."""

import numpy as np
from numpy.random import Generator

from scenes.drawing import SIDE, centred, field, parcels, soft, stretched, turned
from scenes.measures import wrapped
from scenes.zoo.scene import Scene

POLARISER_ANGLES = np.tile(np.radians([[90, 45], [135, 0]]), (SIDE // 2, SIDE // 2))


def lattice(random: Generator) -> Scene:
    """The atoms of two crystals that meet, beside a vacuum."""
    grains = []
    for angle in random.uniform(0, np.pi, 2):
        waves = (np.cos(2 * np.pi * turned(angle + turn * np.pi / 3)[0] / 6.4) for turn in range(3))
        grains.append(np.square((sum(waves) + 1.5) / 4.5))
    y, x = centred() + 8 * field(random, 20)
    return Scene(0.1 + soft(y > -70, 2) * (0.15 + 0.65 * np.where(x > 0, *grains)), white=4000)


def weave(random: Generator) -> Scene:
    """Cloth that fills the picture, with gentle folds."""
    bends = 0.8 * field(random, 25)
    down, across = (np.pi * (along + bends) / 5 for along in turned(random.uniform(0.1, 0.6)))
    is_warp = np.sin(down) * np.sin(across) > 0
    threads = soft(np.where(is_warp, np.abs(np.sin(down)), 0.7 * np.abs(np.sin(across))))
    return Scene((0.15 + 0.75 * threads) * stretched(field(random, 30), 0.7, 1), white=255)


def fringes(random: Generator) -> Scene:
    """An interferogram: a slanted carrier, bent by the object, under a Gaussian beam."""
    phase = 2 * np.pi * turned(random.uniform(0.3, 1.2))[1] / random.uniform(6, 10) + field(random, 30)
    beam = np.exp(-np.square(np.hypot(*centred()) / 190))
    return Scene(0.5 * beam * (1 + 0.8 * np.cos(phase)), white=4095)


def siemens_star(random: Generator) -> Scene:
    """Spokes that narrow towards the middle, on grey."""
    y, x = turned(random.uniform(0, np.pi))
    radius = np.hypot(y, x)
    spokes = np.clip(radius / 36 * np.sin(36 * np.arctan2(y, x)), -0.5, 0.5)
    return Scene(0.5 + 0.8 * soft(spokes * (radius > 12) * (radius < 0.46 * SIDE), 0.4))


def polarisers(random: Generator) -> Scene:
    """A sensor behind a 2 by 2 mosaic of polarisers."""
    objects = parcels(random, 14)
    brightness = soft(random.uniform(0.2, 0.55, 14)[objects]) * stretched(field(random, 20), 0.8, 1)
    degree, angle = random.uniform(0.1, 0.5, 14)[objects], random.uniform(0, 1, 14)[objects]
    return Scene(brightness * (1 + soft(degree) * np.cos(2 * (POLARISER_ANGLES - soft(angle)))), white=4095)


def wood(random: Generator) -> Scene:
    rings = turned(random.uniform(0, 0.4))[1] / 9 + 0.9 * field(random, (45, 14))
    grain = soft(np.square(rings % 1), 0.7)[..., None]
    return Scene((1 - grain) * (0.8, 0.6, 0.35) + grain * (0.4, 0.22, 0.1), "YXC", white=255)


def wrapped_phase(random: Generator) -> Scene:
    phase = 4 * field(random, 24) + turned(random.uniform(0, np.pi))[0] / 12
    return Scene(wrapped(phase) / (2 * np.pi), white=2 * np.pi, wraps=True)
