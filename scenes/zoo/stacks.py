"""Clips, volumes and cubes."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, special

from scenes.drawing import field, parcels, soft, spaced, spots, strands, turned
from scenes.measures import Array
from scenes.zoo.scene import Scene, Sources

_FRAME = (96, 96)


def panned_clip(random: Generator) -> Scene:
    """The camera pans, while a small ball flies the other way."""
    wide = (_FRAME[0], 2 * _FRAME[1])
    view = soft(random.uniform(0.15, 0.7, 60)[parcels(random, 60, wide)]) + 0.03 * field(random, 3, wide)
    y, x = np.indices(_FRAME)
    frames = []
    for time in range(10):
        ball = soft(np.hypot(y - 20 - 5 * time, x - 10 - 8 * time) < 4)
        behind = ndimage.shift(view, (0, -1.7 * time), mode="nearest")[:, : _FRAME[1]]
        frames.append(behind + ball * (0.95 - behind))
    return Scene(np.array(frames), "TYX", white=255)


def flashes(random: Generator) -> Scene:
    """Cells that stand still, each of which lights up for a frame or two."""
    centres = spaced(random, 16, 4, _FRAME)
    resting = 0.08 + spots(centres, np.full(len(centres), 0.1), 3, _FRAME)
    times = random.integers(1, 15, len(centres))
    light = np.array(
        [spots(centres, 0.7 * (times == time) + 0.2 * (times == time - 1), 1.5, _FRAME) for time in range(16)]
    )
    return Scene(resting + light, "TYX", white=500, sources=Sources(np.c_[times, centres], light))


def beads(random: Generator) -> Scene:
    shape = (16, *_FRAME)
    centres = spaced(random, 16, 4, shape)
    light = spots(centres, np.exp(random.uniform(np.log(0.1), np.log(2), len(centres))), 1.2, shape)
    return Scene(0.05 + light, "ZYX", white=2000, sources=Sources(centres, light))


def structured_illumination(random: Generator) -> Scene:
    """Fibres under a projected grating, at three angles and three phases."""
    shape, start = (128, 128), random.uniform(0.1, 0.9)
    specimen = 0.04 + 0.45 * soft(strands(random, shape), 0.8)
    frames = [
        specimen
        * (1 + 0.7 * np.cos(2 * np.pi * (turned(start + turn * np.pi / 3, shape)[0] / 4.6 + phase / 3)))
        for turn, phase in np.ndindex(3, 3)
    ]
    return Scene(np.array(frames), "TYX", white=250)


def mixed_spectra(abundances: Array, random: Generator) -> Array:
    """Forty bands, from the logarithm of each material's abundance along the last axis."""
    spectra = special.expit(field(random, (0, 3), (abundances.shape[-1], 40)))
    return np.asarray(special.softmax(abundances, axis=-1) @ spectra)


def spectral_cube(random: Generator) -> Scene:
    return Scene(mixed_spectra(4 * field(random, (5, 5, 0), (*_FRAME, 5)), random), "YXC", white=1e4)
