"""Records whose two axes mean different things, such as time, frequency, wavelength and position."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from scenes.drawing import SHAPE, SIDE, bell, field, stretched
from scenes.measures import Array
from scenes.zoo.scene import Scene


def spectrogram(random: Generator) -> Scene:
    """The magnitude of sung notes with their harmonics, of clicks, and of a steady hum. Time runs across."""
    frequency, time = np.arange(SIDE)[::-1, None], np.arange(SIDE)
    magnitude = 0.02 + 0.15 * bell(frequency - 5, 0.7) + np.zeros(SHAPE)
    for start in range(6, SIDE - 30, 43):
        since = time - start
        pitch = random.uniform(9, 17) * (
            1 + random.uniform(-0.003, 0.004) * since + 0.012 * np.sin(since / 2)
        )
        loudness = ndimage.gaussian_filter1d((since >= 0) * (since < 34) * np.exp(-since / 45), 1)
        formants = 0.08 + sum(bell(frequency - at, 14) / (1 + at / 60) for at in random.uniform(15, 190, 3))
        harmonics = sum(bell(frequency - number * pitch, 0.9) for number in range(1, 26))
        magnitude += loudness * formants * harmonics
    for click in random.uniform(0, SIDE, 4):
        magnitude += 0.3 * bell(time - click, 0.7) * np.exp(-frequency / 200)
    return Scene(magnitude, white=0.05, spans_decades=True)


def seismic_section(random: Generator) -> Scene:
    """Folded and faulted beds, and the hyperbolas of two diffractors, as signed Ricker wavelets."""
    time, trace = np.indices(SHAPE)
    depth = time + 7 * field(random, (60, 28)) + 0.12 * trace
    for at, lean, throw in random.uniform((40, -0.5, 4), (184, 0.5, 12), (3, 3)):
        depth += throw * (trace > at + lean * (time - SIDE / 2))
    beds = random.uniform(0, SIDE + 50, 60)
    arrivals: list[tuple[Array, Array | float]] = [(depth - bed, random.laplace(0, 0.16)) for bed in beds]
    for top, at in random.uniform(40, 170, (2, 2)):
        arrivals.append((time - np.hypot(top, 1.8 * (trace - at)), 0.25 * bell(trace - at, 35)))
    section = sum(height * (1 - np.square(delay / 1.7)) * bell(delay, 1.7) for delay, height in arrivals)
    return Scene(section * np.exp(-time / 300), white=2e4)


def echelle(random: Generator) -> Scene:
    """Curved orders of a star's spectrum with absorption lines, and a lamp's emission lines between them."""
    y, x = np.indices(SHAPE)
    across, frame = np.arange(SIDE) - SIDE / 2, np.full(SHAPE, 0.015)
    for order in range(14):
        offset = y - (4 + 12.5 * order + 0.27 * order**2 + 0.03 * across + 4e-4 * across**2)
        along = x + 0.15 * offset
        depth = sum(random.exponential(0.6) * bell(along - at, 1.3) for at in random.uniform(0, SIDE, 14))
        lamp = sum(random.exponential(0.4) * bell(along - at, 1.1) for at in random.uniform(0, SIDE, 6))
        blaze = (0.2 + 0.05 * order) * np.square(np.sinc(across / 330))
        frame += blaze * np.exp(-depth) * bell(offset, 1.3) + lamp * bell(offset - 6, 1)
    return Scene(frame, white=3e4)


def kymograph(random: Generator) -> Scene:
    """Particles that run, pause and turn along an axon while they bleach. Time runs down."""
    time, position = np.indices(SHAPE)
    light = stretched(field(random, 6, (SIDE,)), 0.06, 0.16) + np.zeros(SHAPE)
    for start in random.uniform(-20, SIDE + 20, 22):
        runs = np.cumsum(random.random(SIDE) < 0.025)
        speeds = random.choice((-1.2, -0.5, 0, 0, 0.6, 1.6), SIDE + 1)[runs]
        path = start + np.cumsum(speeds + random.normal(0, 0.15, SIDE))
        is_lit = time < random.uniform(0.5 * SIDE, 2 * SIDE)
        light += random.uniform(0.12, 0.6) * is_lit * bell(position - path[:, None], 1.2)
    return Scene(light * np.exp(-time / 350), white=800)
