"""What scanners in medicine and industry record, before or after reconstruction."""

import numpy as np
from numpy.random import Generator
from scipy import special

from scenes.drawing import SHAPE, SIDE, bell, centred, field, soft, spaced, spots
from scenes.measures import Array
from scenes.zoo.scene import Scene, Sources


def _phantom(random: Generator) -> Array:
    """Discs as rows of y, x, radius and density: a shell, what lies in it, and three dense pins."""
    shell = [(3, -2, 92, 1.6), (3, -2, 87, -0.9)]
    organs = random.uniform((-42, -42, 6, -0.4), (42, 42, 24, 0.6), (8, 4))
    pins = random.uniform((-55, -55, 1.5, 6), (55, 55, 2.5, 12), (3, 4))
    return np.vstack([shell, organs, pins])


def sinogram(random: Generator) -> Scene:
    """Line integrals through a phantom, with one angle to a row."""
    angle, detector = np.linspace(0, np.pi, SIDE, endpoint=False)[:, None], np.arange(2 * SIDE) / 2 - SIDE / 2
    integrals = np.zeros((SIDE, 2 * SIDE))
    for y, x, radius, density in _phantom(random):
        miss = detector - x * np.cos(angle) - y * np.sin(angle)
        integrals += density * np.sqrt(np.maximum(radius**2 - miss**2, 0))
    return Scene(integrals.reshape(SIDE, SIDE, 2).mean(axis=-1) / integrals.max(), white=4)


def k_space(random: Generator) -> Scene:
    """The real and imaginary parts of a phantom's Fourier transform, oversampled threefold."""
    down, across = 2 * np.pi * (centred() + 0.3) / (3 * SIDE)
    frequency, samples = np.hypot(down, across), np.zeros(SHAPE, complex)
    for y, x, radius, density in _phantom(random):
        disc = density * radius * special.j1(radius * frequency) / frequency
        samples += disc * np.exp(-1j * (y * down + x * across))
    samples *= 20 * np.exp(2j * np.pi * random.random()) / np.abs(samples).max()
    return Scene(np.stack([samples.real, samples.imag], axis=-1), "YXC", white=1e-4)


def ultrasound(random: Generator) -> Scene:
    """A sector scan in decibels: layers, a cyst that brightens what is behind it, a stone and its shadow."""
    y, x = centred()
    reach, bearing = np.hypot(y + 135, x), np.arctan2(x, y + 135)
    layers = reach + 3 * field(random, 18)
    echo = 0.52 - reach / 1500 + sum(0.25 * bell(layers - at, 1.4) for at in (48, 60, 75, 215))
    for side, radius, inside, behind in ((-1, 19, -0.3, 0.08), (1, 6, 0.4, -0.2)):
        at, towards = random.uniform(115, 165), side * random.uniform(0.15, 0.3)
        aside = at * (bearing - towards)
        is_inside = np.hypot(reach - at, aside) < radius
        echo += soft(np.where(is_inside, inside, behind * (reach > at) * (np.abs(aside) < radius)), 1.2)
    ground = (np.abs(bearing) > 0.52) | (reach < 32) | (reach > 240)
    return Scene(np.where(ground, 0, echo), white=255, ground=ground)


def thermogram(random: Generator) -> Scene:
    """A circuit board in kelvins, so that all contrast is small beside the level. Some vias run hot."""
    heat, is_bare = np.zeros(SHAPE), np.zeros(SHAPE, bool)
    for top, left in spaced(random, 56, 10).astype(int) - 14:
        height, width = random.integers(8, 28, 2)
        heat[top : top + height, left : left + width] = random.uniform(0.05, 0.6)
        is_bare[top + height : top + height + 5, left : left + width : 4] = True
    # Bare metal emits little, so the pins show the room's temperature.
    board = soft(np.where(is_bare, 0, 0.15 + 0.6 * heat + soft(heat, 9)), 0.7)
    centres = spaced(random, 44, 14)
    light = spots(centres, np.exp(random.uniform(np.log(0.06), np.log(0.8), len(centres))), 1.1)
    span, room = 8, 295
    return Scene(room / span + board + light, white=span, sources=Sources(centres, light))
