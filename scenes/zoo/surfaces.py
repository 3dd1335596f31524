"""Objects, ground and smooth ramps, as cameras and other instruments record them."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from scenes.drawing import SHAPE, SIDE, centred, field, parcels, soft, spaced, strands, stretched, turned
from scenes.zoo.scene import Scene


def dead_leaves(random: Generator) -> Scene:
    """Shaded discs of all sizes that hide each other, which have a photograph's statistics."""
    picture, (y, x) = np.full((*SHAPE, 3), 0.4), np.indices(SHAPE)
    for radius in np.sort(np.minimum(3 * (1 + random.pareto(1.2, 400)), 60))[::-1]:
        down, across = random.uniform(0, SIDE, 2)
        inside = np.hypot(y - down, x - across) < radius
        colour = random.uniform(0.1, 0.75) * random.uniform(0.7, 1.1, 3)
        picture[inside] = colour * (1 + 0.2 * (y[inside, None] - down) / radius)
    return Scene(soft(picture), "YXC", white=255)


def cells(random: Generator) -> Scene:
    """Fluorescent nuclei and fibres on a dark ground."""
    centres = np.ones(SHAPE, bool)
    centres[tuple(spaced(random, 44, 12).astype(int).T)] = False
    distance = ndimage.distance_transform_edt(centres) + 1.5 * field(random, 6)
    nuclei = soft(distance < 9, 1.2) * (0.55 + 0.06 * field(random, 2.5))
    return Scene(0.02 + nuclei + 0.25 * strands(random) * soft(distance < 20, 3), white=1500)


def masked_organ(random: Generator) -> Scene:
    """Folded tissue, with all round it set to 0."""
    y, x = centred()
    ground = np.hypot(y / 92, x / 72) + 0.04 * field(random, 9) > 1
    tissue = soft(np.array([0.2, 0.5, 0.75])[np.digitize(field(random, 5), (-0.9, 0.1))], 0.8)
    return Scene(np.where(ground, 0, tissue), white=900, ground=ground)


def depth(random: Generator) -> Scene:
    """Millimetres to slanted planes, and 0 where the sensor had no return."""
    planes, (y, x) = parcels(random, 7), centred() / SIDE
    offset, down, across = random.uniform((0.35, -0.2, -0.2), (0.8, 0.2, 0.2), (7, 3)).T[:, planes]
    ground = (field(random, 1.5) > 1.9) | (planes != ndimage.shift(planes, (0, 3), order=0, mode="nearest"))
    return Scene(np.where(ground, 0, offset + down * y + across * x), white=4000, ground=ground)


def terrain(random: Generator) -> Scene:
    """Ridges at every scale down to a few samples, from below sea level to above it."""
    height = sum(-width * np.abs(field(random, width)) for width in (32, 16, 8, 4, 2))
    return Scene(stretched(np.asarray(height), -0.3, 0.7), white=2500)


def sky_gradient(random: Generator) -> Scene:
    """Slow ramps of colour, and nothing else."""
    height = stretched(turned(random.uniform(-0.3, 0.3))[0])[..., None]
    return Scene((1 - height) * (0.25, 0.4, 0.75) + height * (0.7, 0.62, 0.6), "YXC")


def lit_room(random: Generator) -> Scene:
    """Linear light over five decades: walls, deep shadow and a lamp."""
    y, x = centred() - random.uniform(-60, 60, (2, 1, 1))
    walls = random.uniform(0.15, 0.9, (12, 3))[parcels(random, 12)]
    light = 6 / (1 + np.square(np.hypot(y, x) / 14)) * np.where(field(random, 22) > 0.5, 0.04, 1)
    lamp = (np.abs(y) < 5) & (np.abs(x) < 9)
    values = np.where(lamp[..., None], (200, 180, 140), soft(walls * light[..., None]))
    return Scene(values, "YXC", spans_decades=True)


def radar(random: Generator) -> Scene:
    """The power returned by fields of -25 to 0 dB, and by a few small targets of 20 dB."""
    power = 10 ** random.uniform(-2.5, 0, 30)[parcels(random, 30)]
    for row, column in spaced(random, 56, 20).astype(int):
        power[row : row + 2, column : column + 2] = 100
    return Scene(power, spans_decades=True)
