"""Clean pictures, clips and volumes to fit on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pellucid.core.signal import Floats, Signal
from training.simulation.operations import Picture, Random, chance, grey, log_uniform, normal, unit

# A picture that passes for clean has a faint grain of its own, up to this, which reducing has removed.
_MOST_GRAIN = 2 / 255


@dataclass(frozen=True)
class Material:
    """From 0 to 1. Volumes are generated, and so are clips if there are none."""

    pictures: Sequence[Picture]
    #: Grey, as (T, Y, X).
    clips: Sequence[Picture] = ()


@dataclass(frozen=True)
class Example:
    noisy: Signal
    truth: Floats
    sigma: float


def channels_first(picture: Picture) -> Floats:
    return np.ascontiguousarray(picture.transpose(2, 0, 1), np.float32)


def as_signal(channels: Picture, axes: str | None = None) -> Signal:
    axes = axes or "ZYX"[1 - channels.ndim :]
    return Signal(np.ascontiguousarray(channels, np.float32), axes=axes, spacing=(1.0,) * len(axes))


def _crop(random: Random, array: Picture, *sides: int) -> Picture:
    starts = (
        random.integers(max(length - side, 0) + 1) for length, side in zip(array.shape, sides, strict=False)
    )
    return array[*(slice(start, start + side) for start, side in zip(starts, sides, strict=True))]


def _field(random: Random, shape: Sequence[int], width: float) -> Picture:
    return unit(ndimage.gaussian_filter(normal(random, tuple(shape)), width, mode="wrap"))


def _moving(random: Random, scene: Picture, frames: int) -> Picture:
    """Shaken as a whole, and bent in places, each by up to a few samples a frame."""
    shaking = log_uniform(random, 0.2, 4) * _field(random, (frames, scene.ndim), 0)
    places, clip = np.indices(scene.shape), []
    bends = [log_uniform(random, 0.2, 2) * _field(random, scene.shape, 12) for _ in scene.shape]
    for time, shift in enumerate(ndimage.gaussian_filter1d(shaking, 3, axis=0).cumsum(axis=0)):
        moved = [at + by + np.sin(time / 4) * bend for at, by, bend in zip(places, shift, bends, strict=True)]
        clip.append(ndimage.map_coordinates(scene, moved, mode="mirror"))
    return np.array(clip)


def _tissue(random: Random, shape: Sequence[int]) -> Picture:
    """Winding regions of a few materials, with texture at every scale."""
    regions = np.digitize(_field(random, shape, log_uniform(random, 1.5, 6)), np.sort(normal(random, (3,))))
    body = ndimage.gaussian_filter(random.uniform(0.1, 0.9, 4)[regions], random.uniform(0.4, 1.2))
    return np.asarray(
        body + log_uniform(random, 0.003, 0.03) * sum(_field(random, shape, w) for w in (0.7, 2))
    )


def _clean(random: Random, material: Material, axes: str) -> Picture:
    picture = material.pictures[int(random.integers(len(material.pictures)))]
    if axes == "TYX" and material.clips:
        return _crop(random, material.clips[int(random.integers(len(material.clips)))], 16, 64, 64)[None]
    if axes == "YX":
        crop = np.ascontiguousarray(_crop(random, picture, 128, 128))
        crop = grey(crop) if chance(random, 0.75) else crop
        return np.asarray(crop + random.uniform(0, _MOST_GRAIN) * normal(random, (128, 128, 1))).transpose(
            2, 0, 1
        )
    if axes == "TYX":
        return _moving(random, _crop(random, grey(picture), 64, 64)[..., 0], 16)[None]
    if axes == "ZYX":
        return _tissue(random, (32, 40, 40))[None]
    return _moving(random, _tissue(random, (16, 24, 24)), 8)[None]


def with_white_noise(
    random: Random, material: Material, axes: str, count: int, sigmas: tuple[float, float]
) -> list[Example]:
    """With sigmas spread evenly, by ratio, between these two in 8-bit levels."""
    examples = []
    for sigma in np.geomspace(*sigmas, count) / 255:
        truth = _clean(random, material, axes).astype(np.float32)
        examples.append(Example(as_signal(truth + sigma * normal(random, truth.shape), axes), truth, sigma))
    return examples
