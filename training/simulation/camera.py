"""A colour camera, from light back through its sensor and forward through its processing."""

from dataclasses import dataclass

import cv2
import numpy as np

from training.simulation.operations import (
    Picture,
    Random,
    blur,
    chance,
    grey,
    log_uniform,
    mix,
    normal,
    pick,
    smooth_field,
)

_TENT = np.array([[1, 2, 1], [2, 4, 2], [1, 2, 1]], np.float32) / 4
_CROSS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], np.float32) / 4
# Malvar, He and Cutler's correction of green by the curvature of red or blue.
_CURVATURE = np.zeros((5, 5), np.float32)
_CURVATURE[2, ::2] = _CURVATURE[::2, 2] = -1 / 8
_CURVATURE[2, 2] = 1 / 2


@dataclass(frozen=True)
class _Camera:
    gamma: float
    #: How much of an S-shaped tone curve there is, from 0 to 1.
    contrast: float
    white_balance: Picture
    colour_matrix: Picture
    demosaicing: str

    def light(self, scene: Picture) -> Picture:
        if self.contrast:
            scene = scene + self.contrast * (0.5 - np.sin(np.arcsin(1 - 2 * scene) / 3) - scene)
        linear = (scene + 0.055) / 1.055
        dark = self._dark()
        to_raw = np.linalg.inv(self.colour_matrix) / self.white_balance[:, None] / (1 - dark)
        return np.asarray(mix(linear**self.gamma - dark, to_raw).clip(0, np.inf))

    def develop(self, mosaic: Picture) -> Picture:
        balanced = mosaic.copy()
        balanced[::2, ::2] *= self.white_balance[0]
        balanced[1::2, 1::2] *= self.white_balance[2]
        linear = mix(_demosaic(balanced, self.demosaicing), self.colour_matrix).clip(0, 1)
        dark = self._dark()
        # In place, because this is the simulation's most frequent work.
        linear *= 1 - dark
        linear += dark
        encoded = np.power(linear, 1 / self.gamma, out=linear)
        encoded *= 1.055
        encoded -= 0.055
        if self.contrast:
            # x + c (x^2 (3 - 2 x) - x), by Horner's rule.
            encoded *= (-2 * self.contrast * encoded + 3 * self.contrast) * encoded + (1 - self.contrast)
        return np.asarray(encoded)

    def _dark(self) -> float:
        return float((0.055 / 1.055) ** self.gamma)


def _any_camera(random: Random) -> _Camera:
    leaks = (
        -random.uniform(0, 1, (3, 3))
        * [[0, 0.8, 0.2], [0.35, 0, 0.45], [0.15, 0.8, 0]]
        * random.uniform(0.3, 1.2)
    )
    return _Camera(
        random.uniform(2, 2.6),
        random.uniform(0, 1) * chance(random, 0.6),
        np.array([random.uniform(1.2, 2.5), 1, random.uniform(1.3, 2.7)], np.float32),
        leaks + np.diag(1 - leaks.sum(axis=1)),
        pick(random, {"gradient": 5, "edges": 3, "bilinear": 1.5, "directions": 0.5}),
    )


def _mosaic(picture: Picture) -> Picture:
    mosaic = picture[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = picture[::2, ::2, 0], picture[1::2, 1::2, 2]
    return mosaic


def _filter(plane: Picture, taps: Picture) -> Picture:
    return np.asarray(cv2.filter2D(plane, -1, taps))


def _demosaic(mosaic: Picture, method: str) -> Picture:
    if method == "directions":
        stored = ((mosaic + 0.25) * 16384).clip(0, 65535).astype(np.uint16)
        return np.asarray(cv2.cvtColor(stored, cv2.COLOR_BayerRGGB2RGB_EA), np.float32) / 16384 - 0.25
    if method == "edges":
        # Hamilton and Adams: along whichever axis changes less.
        taps, slope, bend = (
            np.array([[-1, 2, 2, 2, -1], [0, 4, 0, -4, 0], [-4, 0, 8, 0, -4]], np.float32)[:, None] / 4
        )
        across, down = (
            np.abs(_filter(mosaic, first)) + np.abs(_filter(mosaic, second))
            for first, second in ((slope, bend), (slope.T, bend.T))
        )
        green = np.where(across < down, _filter(mosaic, taps), _filter(mosaic, taps.T))
    else:
        green = _filter(mosaic, _CROSS) + (_filter(mosaic, _CURVATURE) if method == "gradient" else 0)
    green[::2, 1::2], green[1::2, ::2] = mosaic[::2, 1::2], mosaic[1::2, ::2]
    guide = green * (method != "bilinear")
    red, blue = np.zeros((2, *mosaic.shape), np.float32)
    red[::2, ::2], blue[1::2, 1::2] = (mosaic - guide)[::2, ::2], (mosaic - guide)[1::2, 1::2]
    return np.asarray(cv2.merge([_filter(red, _TENT) + guide, green, _filter(blue, _TENT) + guide]))


def expose(random: Random, scene: Picture, shot: float, *, biased: bool = False) -> tuple[Picture, Picture]:
    """A capture whose raw variance at full scale is `shot`, and the same without noise.

    If `biased`, the second is the mean of many captures, which clipping and the tone curve have shifted.
    """
    camera = _any_camera(random)
    light = _mosaic(camera.light(scene))
    read = shot * log_uniform(random, 0.001, 0.04) + shot**2 * log_uniform(random, 0.2, 6)
    noise = np.sqrt(shot * light + read) * normal(random, light.shape)
    if chance(random, 0.2):
        stripes = (len(light), 1) if chance(random, 0.6) else (1, len(light))
        noise += random.uniform(0, 0.2) * read**0.5 * normal(random, stripes)
    if chance(random, 0.15):
        noise *= np.exp(0.15 * smooth_field(random, len(light), 2)[..., 0])
    least = 0 if chance(random, 0.4) else -np.inf
    noisy, clean = camera.develop(np.maximum(light + noise, least)), camera.develop(light)
    if biased:
        # Opposite noise cancels all but the bias.
        clean += blur((noisy + camera.develop(np.maximum(light - noise, least))) / 2 - clean, 2)
    return noisy, clean


def _in_colour(plane: Picture) -> Picture:
    """NumPy is slow to broadcast along a short last axis."""
    return np.asarray(cv2.cvtColor(plane, cv2.COLOR_GRAY2RGB))


def _detail(plane: Picture, sigma: float) -> Picture:
    return np.asarray(plane - blur(plane, sigma))


def process(random: Random, noisy: Picture, clean: Picture) -> tuple[Picture, Picture]:
    """A camera's own noise reduction and sharpening, which leave coarse, uneven noise behind."""
    noise = noisy - clean
    brightness = grey(noise)
    colour = noise - _in_colour(brightness)
    # Colour is smoothed at several scales, and the coarsest blotches survive best.
    width, kept = log_uniform(random, 0.5, 2.5), random.uniform(0.15, 1.1)
    colour = kept * blur(colour, width) + random.uniform(0, 1.5 - kept) * blur(colour, 2 * width + 1)
    if chance(random, 0.6):
        brightness = blur(brightness, random.uniform(0.45, 0.8)) * 1.3
    if chance(random, 0.6):
        coarse = blur(brightness, log_uniform(random, 0.5, 1.5))
        fine, kept = brightness - coarse, random.uniform(0, 0.7)
        size = float(fine.std()) + 1e-6
        if chance(random, 0.3):
            fine = fine - fine.clip(-1.5 * size, 1.5 * size) * (1 - kept)
        elif chance(random, 0.5):
            edges = blur(np.abs(grey(clean) - blur(grey(clean), 1.5)), 1.5)
            fine *= kept + (1 - kept) * edges / (edges + size)
        else:
            fine *= kept
        brightness = coarse + fine
    if chance(random, 0.5):
        brightness = brightness + random.uniform(0, 0.7) * blur(brightness, log_uniform(random, 1.5, 5))
    noisy = clean + _in_colour(brightness) + colour
    if chance(random, 0.6):
        amount, sigma = random.uniform(0.2, 1.3), random.uniform(0.7, 1.6)
        noisy, clean = (part + _in_colour(amount * _detail(grey(part), sigma)) for part in (noisy, clean))
    return noisy, clean.clip(0, 1)
