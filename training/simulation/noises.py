"""Noise of instruments other than colour cameras. Each gives the capture, and its expected value."""

import cv2
import numpy as np
from scipy import fft, special

from training.simulation.operations import (
    Picture,
    Random,
    blur,
    chance,
    grey,
    log_uniform,
    normal,
    pick,
    resize,
    sharpen,
    smooth_field,
    unit,
)
from training.simulation.photons import poisson

Pair = tuple[Picture, Picture]


def _size(random: Random, scene: Picture, least: float, most: float) -> Picture:
    """A sigma between these 8-bit levels, which may differ between channels and over the picture."""
    side, _, channels = scene.shape
    size = np.full((1, 1, 1), log_uniform(random, least, most) / 255, np.float32)
    if chance(random, 0.15):
        size = size * np.exp(0.35 * normal(random, (1, 1, channels)))
    if chance(random, 0.15):
        return size * np.exp(
            random.uniform(0.15, 0.6) * smooth_field(random, side, int(random.integers(2, 5)))
        )
    if chance(random, 0.04):
        beyond = smooth_field(random, side, 2) > random.normal(0, 0.3)
        return np.asarray(size * np.where(beyond, log_uniform(random, 0.15, 0.7), 1), np.float32)
    return size


def white(random: Random, scene: Picture) -> Pair:
    kind = pick(random, {"normal": 18, "heavy": 1, "uniform": 1})
    noise = normal(random, scene.shape)
    if kind == "heavy":
        noise = unit(noise * np.exp(0.4 * normal(random, scene.shape)))
    elif kind == "uniform":
        noise = unit(random.random(scene.shape, np.float32) - 0.5)
    least, most = pick(random, {(5, 55): 6, (15, 55): 2, (2.5, 75): 2})
    return scene + _size(random, scene, least, most) * noise, scene


def _coloured(random: Random, noise: Picture) -> Picture:
    """White noise through a random filter. Its variance is not kept."""
    kind = pick(random, {"round": 4, "oblong": 2, "two scales": 2, "band": 1, "enlarged": 3})
    if kind == "round":
        return blur(noise, log_uniform(random, 0.4, 1.8))
    if kind == "oblong":
        return blur(noise, log_uniform(random, 0.25, 2.2), log_uniform(random, 0.25, 1.2))
    if kind == "two scales":
        sigma = log_uniform(random, 0.7, 2.5)
        return blur(noise, random.uniform(0.2, 0.7)) + random.uniform(0.3, 1.5) * sigma * blur(noise, sigma)
    if kind == "band":
        return sharpen(blur(noise, random.uniform(0.3, 1.1)), random.uniform(0.5, 3), random.uniform(1, 2))
    factor = pick(random, {2.0: 3, 3.0: 1, 4.0: 1, log_uniform(random, 1.15, 4): 4})
    coarse = int(len(noise) / factor)
    how = pick(random, {cv2.INTER_CUBIC: 4, cv2.INTER_LINEAR: 3, cv2.INTER_LANCZOS4: 1, cv2.INTER_NEAREST: 1})
    return resize(np.ascontiguousarray(noise[:coarse, :coarse]), len(noise), how)


def correlated(random: Random, scene: Picture) -> Pair:
    noise = unit(_coloured(random, normal(random, scene.shape)))
    return scene + _size(random, scene, 3, 40) * noise, scene


def film(random: Random, scene: Picture) -> Pair:
    """Clumped grain that is strongest in the middle tones, and partly shared by the layers."""
    grain = normal(random, (*scene.shape[:2], 1)) + random.uniform(0.2, 2) * normal(random, scene.shape)
    grain = unit(blur(grain, log_uniform(random, 0.4, 1.3)))
    grain = unit(grain + random.uniform(-0.15, 0.15) * (grain * grain - 1))
    levels = blur(grey(scene), 1).clip(0, 1)
    return scene + log_uniform(random, 4, 25) / 255 * np.sqrt(
        0.15 + 3.4 * levels * (1 - levels)
    ) * grain, scene


def counts(random: Random, scene: Picture) -> Pair:
    """Photons or electrons, through an amplifier with its own noise and perhaps a slow response."""
    scene = scene + log_uniform(random, 0.002, 0.3) * chance(random, 0.7)
    photons = log_uniform(random, 0.1, 3) if chance(random, 0.12) else log_uniform(random, 2, 600)
    rate = np.maximum(scene, 0) * photons / max(float(np.quantile(scene[::4, ::4], 0.98)), 0.05)
    found = poisson(random, rate)
    if chance(random, 0.4):
        # Each photon's pulse has a height of its own.
        shape = log_uniform(random, 1, 8)
        found = random.standard_gamma(found * shape, dtype=np.float32) / shape
    read = log_uniform(random, 0.03, 1.5) * max(photons / 30, 1) ** 0.5 * chance(random, 0.7)
    noise = found - rate + read * normal(random, scene.shape)
    if chance(random, 0.15):
        noise += random.uniform(0, 0.2) * read * normal(random, (1, len(scene), 1))
    response = pick(random, {"none": 6, "line": 2.5, "any": 1.5})
    if response == "line":
        noise = blur(noise, log_uniform(random, 0.3, 0.9), 0)
    elif response == "any":
        noise = _coloured(random, noise)
    gain = float(scene.max() / (rate.max() + 1e-9)) / max(1, (2 / photons) ** 0.5)
    return gain * (rate + noise), gain * rate


def speckle(random: Random, scene: Picture, share_decibels: float = 0.4) -> Pair:
    """Radar, ultrasound and optical coherence: intensity, amplitude or decibels, of one look or several."""
    looks, is_coarse = pick(random, {1: 4, 2: 2, 4: 2, 10: 1, 30: 1}), chance(random, 0.55)
    shape = (*scene.shape[:2], 2 * min(looks, 4))
    if is_coarse and looks <= 4:
        across = log_uniform(random, 0.35, 2.2)
        field = unit(blur(normal(random, shape), across, across * random.uniform(0.4, 1.1)))
        power = np.einsum("yxk,yxk->yx", field, field)[..., None] / shape[2]
    else:
        power = random.standard_gamma(looks, scene.shape, np.float32) / looks
    if chance(random, share_decibels):
        noise = np.log(power + log_uniform(random, 0.005, 0.3))
        return scene + random.uniform(0.05, 0.16) * (noise - noise.mean()), scene
    gain = power if chance(random, 0.5) else np.sqrt(power)
    scene = scene * random.uniform(0.4, 1)
    return scene * gain / gain.mean(), scene


def rician(random: Random, scene: Picture) -> Pair:
    """The magnitude of a complex signal with Gaussian noise, as in MRI."""
    sigma, noise = _size(random, scene, 4, 60)[..., :1], normal(random, (*scene.shape[:2], 2))
    if chance(random, 0.4):
        noise = unit(blur(noise, random.uniform(0.3, 1)))
    half = np.square(scene / sigma) / 4
    mean = sigma * (np.pi / 2) ** 0.5 * ((1 + 2 * half) * special.i0e(half) + 2 * half * special.i1e(half))
    return np.hypot(scene + sigma * noise[..., :1], sigma * noise[..., 1:]), mean


def streaks(random: Random, scene: Picture) -> Pair:
    """Filtered back-projection: a ramp in frequency, and stronger along the rays that lost most photons."""
    side = len(scene)
    down, across = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
    radius, angle = np.hypot(down, across), np.arctan2(down, across)
    ramp = np.sqrt(radius) * np.exp(-((radius / log_uniform(random, 0.15, 0.7)) ** 2))
    noise, heading, sharpness = np.zeros_like(scene), random.uniform(0, np.pi), log_uniform(random, 0.3, 30)
    for _ in range(3):
        rays = 0.2 * random.random() + np.exp(
            -sharpness * np.sin(angle - heading - random.normal(0, 0.4)) ** 2
        )
        part = fft.irfft2(fft.rfft2(normal(random, (side, side))) * (ramp * rays).astype(np.float32))
        noise += unit(part)[..., None] * np.exp(0.6 * smooth_field(random, side, 3))
    return scene + log_uniform(random, 4, 45) / 255 * unit(noise), scene
