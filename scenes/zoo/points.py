"""Small sources of light."""

import numpy as np
from numpy.random import Generator

from scenes.drawing import SHAPE, SIDE, centred, field, spaced, spots, turned
from scenes.measures import Array
from scenes.zoo.scene import Scene, Sources


def _on_a_sky(sky: Array | float, centres: Array, heights: Array, width: float, white: float) -> Scene:
    light = spots(centres, heights, width)
    return Scene(sky + light, white=white, sources=Sources(centres, light))


def star_field(random: Generator) -> Scene:
    centres = spaced(random, 22, 7)
    heights = np.exp(random.uniform(np.log(0.04), np.log(4), len(centres)))
    return _on_a_sky(0.08 + 0.01 * field(random, 40), centres, heights, 1.2, white=3000)


def crowded_field(random: Generator) -> Scene:
    """One star to 45 samples, and most of them faint."""
    centres = random.uniform(0, SIDE - 1, (SIDE**2 // 45, 2))
    heights = np.minimum(0.05 * (1 + random.pareto(1.1, len(centres))), 8)
    return _on_a_sky(0.08, centres, heights, 1.1, white=1000)


def spot_grid(random: Generator) -> Scene:
    """Sharp spots at a fixed pitch, as from a wavefront sensor."""
    centres = spaced(random, 8, 0.15)
    return _on_a_sky(0.05, centres, random.uniform(0.6, 0.9, len(centres)), 0.8, white=255)


def diffraction(random: Generator) -> Scene:
    """Bragg peaks and powder rings, on scatter that falls by decades."""
    radius = np.hypot(*centred())
    rings = sum(0.2 * np.exp(-np.square((radius - ring) / 2)) for ring in random.uniform(25, 130, 4))
    scatter = 0.02 + 20 / (1 + np.square(radius / 5)) + rings
    angle = random.uniform(0, np.pi)
    cell = [[17 * np.cos(angle), 17 * np.sin(angle)], [23 * np.cos(angle + 1.3), 23 * np.sin(angle + 1.3)]]
    centres = centred((21, 21)).reshape(2, -1).T @ cell + SIDE / 2
    centres = centres[((centres > 3) & (centres < SIDE - 4)).all(axis=1)]
    light = spots(centres, np.exp(random.normal(0, 1.3, len(centres))), 0.9)
    return Scene(scatter + light, white=1e4, sources=Sources(centres, light), spans_decades=True)


def galaxy(random: Generator) -> Scene:
    """A spiral with a bright core, behind stars."""
    down, across = turned(random.uniform(0, np.pi), SHAPE)
    radius, angle = np.hypot(1.6 * down, across), np.arctan2(1.6 * down, across)
    arms = 1 + 0.6 * np.cos(2 * angle - 5 * np.log(radius + 4)) * np.tanh(radius / 12)
    centres = spaced(random, 32, 12)
    heights = np.exp(random.uniform(np.log(0.08), np.log(2), len(centres)))
    return _on_a_sky(0.03 + 0.8 * np.exp(-radius / 28) * arms, centres, heights, 1.4, white=2e-15)
