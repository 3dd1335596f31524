"""Scenes with their reductions: clean, compressed, or noisy and then restored, as `upscale` meets them."""

from typing import NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from pellucid.core.network.cells import CELL
from pellucid.core.network.enlarger_coding import FACTORS
from pellucid.core.network.inputs import opponent
from pellucid.core.network.prediction import plane_overview, predict
from training.fit.material import channels_first
from training.simulation import codecs
from training.simulation.operations import (
    Picture,
    Random,
    blur,
    chance,
    log_uniform,
    normal,
    pick,
    quantise,
)
from training.simulation.scenes import SIDE, Scenes

_SUBJECTS = {
    "photograph": 55,
    "busy": 15,
    "artwork": 12,
    "page": 5,
    "texture": 6,
    "mesh": 2,
    "specimen": 3,
    "section": 2,
}
_DRAWN = {"artwork", "page"}
_REDUCTIONS = {
    Image.Resampling.BICUBIC: 60,
    Image.Resampling.BOX: 27,
    Image.Resampling.LANCZOS: 9,
    Image.Resampling.BILINEAR: 4,
}
_ROUNDING = 1 / 255 / 12**0.5


class Example(NamedTuple):
    #: Three opponent colours and their RMS error, at a half and at a quarter of the truth's size.
    halved: Tensor
    quartered: Tensor
    truth: Tensor


class _Seen(NamedTuple):
    picture: Picture
    error: Picture | float


def example(random: Random, scenes: Scenes) -> Example:
    subject = pick(random, _SUBJECTS)
    zoom = pick(random, {1.0: 6, random.uniform(0.5, 1): 2, log_uniform(random, 1, 3): 2})
    truth = scenes.draw(
        random, {subject: 1}, min(zoom, 1) if subject in _DRAWN else zoom, chance(random, 0.2)
    )
    seen = []
    for factor in FACTORS:
        fault = pick(random, {_clean: 50, _compressed: 18, _grainy: 4, _deblocked: 10, _denoised: 18})
        picture, error = fault(random, _reduced(random, truth, factor, subject in _DRAWN))
        seen.append(torch.cat([_colours(picture), torch.zeros(1, *picture.shape[:2]) + torch.tensor(error)]))
    return Example(seen[0], seen[1], _colours(truth))


def _colours(picture: Picture) -> Tensor:
    padded = torch.zeros(3, *picture.shape[:2])
    padded[: picture.shape[2]] = torch.from_numpy(opponent(channels_first(picture)))
    return padded


def _reduced(random: Random, truth: Picture, factor: int, is_drawn: bool) -> Picture:
    if is_drawn and chance(random, 0.12):  # As if it were drawn without anti-aliasing.
        middle = slice(factor // 2 - 1, factor // 2 + 1)
        means = truth.reshape(-1, factor, SIDE // factor, factor, truth.shape[2])[:, middle, :, middle]
        return np.asarray(means.mean(axis=(1, 3)))
    way, size = pick(random, _REDUCTIONS), (SIDE // factor,) * 2
    planes = [np.asarray(Image.fromarray(plane).resize(size, way)) for plane in channels_first(truth)]
    return np.stack(planes, axis=2)


def _clean(random: Random, small: Picture) -> _Seen:
    return _Seen(quantise(small), _ROUNDING) if chance(random, 0.85) else _Seen(small, 0.0)


def _coded(random: Random, small: Picture, least: int, most: int) -> Picture:
    codec = pick(random, {"jpeg": 8, "webp": 1, "video": 1})
    if codec == "video":
        return codecs.video(random, small, 1.4 * (1 - random.uniform(least, most) / 100))
    return (
        codecs.jpeg(random, small, least, most)
        if codec == "jpeg"
        else codecs.webp(random, small, least, most)
    )


def _roughly(random: Random, error: Picture) -> float:
    return max(float(np.sqrt(np.mean(np.square(error)))) * log_uniform(random, 0.6, 1.4), _ROUNDING)


def _compressed(random: Random, small: Picture) -> _Seen:
    """The codec's error is known only where the file is at hand."""
    given = _coded(random, small, 30, 97)
    return _Seen(given, _roughly(random, given - small) if chance(random, 0.6) else _ROUNDING)


def _grainy(random: Random, small: Picture) -> _Seen:
    """With noise that was left in."""
    is_known = chance(random, 0.5)
    noise = log_uniform(random, 0.5, 10 if is_known else 3) / 255 * normal(random, small.shape)
    return _Seen(quantise(small + noise), _roughly(random, noise) if is_known else _ROUNDING)


def _deblocked(random: Random, small: Picture) -> _Seen:
    return _restored(random, _coded(random, small, 10, 75))


def _denoised(random: Random, small: Picture) -> _Seen:
    noise = normal(random, small.shape)
    if chance(random, 0.25):
        noise = blur(noise, random.uniform(0.4, 0.9))
    if chance(random, 0.25):
        noise *= np.sqrt(2 * small.clip(0.02, 1))
    given = small + log_uniform(random, 2.5, 30) / 255 * noise
    return _restored(random, codecs.jpeg(random, given, 70, 97) if chance(random, 0.25) else quantise(given))


def _restored(random: Random, given: Picture) -> _Seen:
    """By the shipped denoiser. Other methods claim a little more or less."""
    side, margin = len(given), -len(given) % CELL
    tile = np.pad(channels_first(given), [(0, 0), (0, margin), (0, margin)], "symmetric")
    found = predict([(tile, plane_overview(tile, None))])
    variance = found.variance[0].mean(axis=0).repeat(2, axis=0).repeat(2, axis=1)[:side, :side]
    restored = (tile - found.noise[0])[:, :side, :side].transpose(1, 2, 0)
    return _Seen(restored, np.sqrt(variance) * np.float32(log_uniform(random, 0.75, 1.3)))
