"""The zoo's kinds and levels of noise. Each returns the data as it is stored, and what white is there."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from scenes.drawing import field
from scenes.measures import Array, wrapped
from scenes.zoo.scene import Scene

Noise = Callable[[Scene, Generator], tuple[Array, float]]


def _as_floats(scene: Scene, values: Array) -> tuple[Array, float]:
    values = scene.white * values
    return (wrapped(values) if scene.wraps else values).astype(np.float32), scene.white


def _in_plane(scene: Scene, down: float, across: float) -> list[float]:
    return [{"Y": down, "X": across}.get(axis, 0) for axis in scene.axes]


def white(scene: Scene, random: Generator, sigma: float) -> tuple[Array, float]:
    return _as_floats(scene, random.normal(scene.values, sigma))


def eight_bits(scene: Scene, random: Generator, sigma: float) -> tuple[Array, float]:
    """White noise, rounded and clipped."""
    return np.rint(255 * random.normal(scene.values, sigma).clip(0, 1)).astype(np.uint8), 255


def shot(scene: Scene, random: Generator, photons: float) -> tuple[Array, float]:
    counts = random.poisson(photons * scene.values)
    return counts.astype(np.promote_types(np.min_scalar_type(counts.max()), np.uint16)), photons


def sensor(scene: Scene, random: Generator) -> tuple[Array, float]:
    """Shot noise and read noise, after the black level is subtracted."""
    electrons = 400
    return _as_floats(scene, random.normal(random.poisson(electrons * scene.values), 4) / electrons)


def speckle(scene: Scene, random: Generator, looks: float) -> tuple[Array, float]:
    return _as_floats(scene, scene.values * random.gamma(looks, 1 / looks, scene.values.shape))


def correlated(scene: Scene, random: Generator, down: float, across: float) -> tuple[Array, float]:
    noise = field(random, _in_plane(scene, down, across), scene.values.shape)
    return _as_floats(scene, scene.values + 0.04 * noise)


def heavy_tailed(scene: Scene, random: Generator) -> tuple[Array, float]:
    return _as_floats(scene, scene.values + 0.025 * random.standard_t(3, scene.values.shape))


def uneven(scene: Scene, random: Generator) -> tuple[Array, float]:
    """White noise that grows fivefold from left to right."""
    across = np.indices(scene.values.shape)[scene.axes.index("X")]
    return _as_floats(scene, random.normal(scene.values, 0.015 + 0.06 * across / across.max()))


def rician(scene: Scene, random: Generator) -> tuple[Array, float]:
    """The magnitude of a signal in complex white noise."""
    real, imaginary = random.normal(0, 0.03, (2, *scene.values.shape))
    return _as_floats(scene, np.hypot(scene.values + real, imaginary))


def transmitted(scene: Scene, random: Generator) -> tuple[Array, float]:
    """Attenuation, from the logarithm of the photons that got through."""
    photons = 2000
    counts = random.poisson(photons * np.exp(-scene.white * scene.values))
    return _as_floats(scene, -np.log(np.maximum(counts, 1) / photons) / scene.white)


def log_speckle(scene: Scene, random: Generator, looks: int) -> tuple[Array, float]:
    """Speckle with a wide grain, on a display of 60 dB in 8 bits. It leaves the mean level as it was."""
    grain, shape = _in_plane(scene, 0.6, 1.4), scene.values.shape
    decibels = 10 * np.log10(sum(np.square(field(random, grain, shape)) for _ in range(2 * looks)))
    return eight_bits(replace(scene, values=scene.values + (decibels - decibels.mean()) / 60), random, 0)


def striped(scene: Scene, random: Generator) -> tuple[Array, float]:
    """White noise, and an offset for each column of the detector."""
    columns = [side if axis == "X" else 1 for axis, side in zip(scene.axes, scene.values.shape, strict=True)]
    return _as_floats(scene, random.normal(scene.values + random.normal(0, 0.02, columns), 0.015))


CLEAN: dict[str, Noise] = {"clean": partial(white, sigma=0), "clean_8_bits": partial(eight_bits, sigma=0)}
NOISES: dict[str, Noise] = {
    **CLEAN,
    "faint": partial(white, sigma=0.01),
    "strong": partial(white, sigma=0.1),
    "8_bits": partial(eight_bits, sigma=0.04),
    "faint_8_bits": partial(eight_bits, sigma=0.006),
    "shot": partial(shot, photons=200),
    "few_photons": partial(shot, photons=8),
    "sensor": sensor,
    "speckle": partial(speckle, looks=12),
    "single_look": partial(speckle, looks=1),
    "correlated": partial(correlated, down=0.9, across=0.9),
    "streaked": partial(correlated, down=0, across=1.5),
    "heavy_tailed": heavy_tailed,
    "uneven": uneven,
    "rician": rician,
    "transmitted": transmitted,
    "log_speckle": partial(log_speckle, looks=1),
    "compounded_log_speckle": partial(log_speckle, looks=5),
    "striped": striped,
}
