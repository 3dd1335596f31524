"""Computer-made scenes: shaded objects in linear light, and depth maps."""

import cv2
import numpy as np

from training.simulation.operations import STOCK, Picture, Random, chance, log_uniform, smooth_field

_Y, _X = np.mgrid[:STOCK, :STOCK].astype(np.float32)[..., None]


def _body(random: Random, radius: float) -> tuple[tuple[slice, slice], Picture, Picture, Picture]:
    """A ball or a box: its window, how much of each sample it covers, and its own two coordinates."""
    y, x = random.uniform(0, STOCK, 2).tolist()
    rows, columns = (slice(max(int(at - 1.5 * radius - 1), 0), int(at + 1.5 * radius + 2)) for at in (y, x))
    angle = random.uniform(0, np.pi) * chance(random, 0.7)
    cosine, sine = float(np.cos(angle)) / radius, float(np.sin(angle)) / radius
    down, across = _Y[rows, columns] - y, _X[rows, columns] - x
    u, v = cosine * across + sine * down, cosine * down - sine * across
    if chance(random, 0.5):
        inside = 1 - np.sqrt(u * u + v * v)
    else:
        inside = np.minimum(1 - np.abs(u), log_uniform(random, 0.05, 1) - np.abs(v))
        u, v = u * chance(random, 0.6), v * chance(random, 0.2)
    return (rows, columns), (inside * radius + 0.5).clip(0, 1), u, v


def _albedo(random: Random) -> Picture:
    return np.asarray(log_uniform(random, 0.05, 0.9) * random.uniform(random.random(), 1, 3), np.float32)


def render(random: Random) -> Picture:
    """Red, green and blue, then a number for each object, of unit variance."""
    colour = np.ones((STOCK, STOCK, 3), np.float32) * _albedo(random)
    objects = np.zeros((STOCK, STOCK, 1), np.float32)
    if chance(random, 0.4):
        depth = log_uniform(random, 300, 4000) / (_Y + random.uniform(20, 200))
        checks = np.sin(3 * depth) * np.sin(depth * (_X - STOCK / 2) / 70)
        colour *= 1 + random.uniform(0.2, 0.8) * (12 * checks).clip(-1, 1)
    for _ in range(random.integers(5, 22)):
        window, cover, u, v = _body(random, log_uniform(random, 7, 85))
        across, down = random.uniform(-0.55, 0.55, 2).tolist()
        facing = np.sqrt(np.maximum(1 - u * u - v * v, 0)) * (1 - across**2 - down**2) ** 0.5
        lit = (facing + across * u + down * v).clip(0, 1)
        gloss = np.exp(np.maximum(log_uniform(random, 20, 900) * (lit - 1), -30))
        shade = _albedo(random) * (0.06 + lit * lit) + log_uniform(random, 0.1, 40) * gloss * bool(v.any())
        colour[window] += cover * (shade - colour[window])
        objects[window][cover > 0.5] = random.normal()
    colour *= np.exp(random.uniform(0.1, 1.1) * smooth_field(random, STOCK, int(random.integers(2, 6))))
    for _ in range(random.integers(4)):
        window, cover, _, _ = _body(random, log_uniform(random, 1.5, 22))
        colour[window] += cover * log_uniform(random, 3, 500) * random.uniform(0.6, 1, 3).astype(np.float32)
        objects[window][cover > 0.5] = -3
    return np.asarray(cv2.merge([colour, objects]))


def depth_map(random: Random) -> Picture:
    """Planes and curved surfaces, with steps between them. The far wall is at about 1."""
    down, across = (random.uniform(-0.3, 0.3, 2) / STOCK).tolist()
    depth = 1 + down * _Y + across * _X + 0.03 * random.random() * smooth_field(random, STOCK, 4)
    for distance in sorted(random.uniform(0.25, 0.9, random.integers(3, 16)).tolist(), reverse=True):
        radius = log_uniform(random, 10, 90)
        window, cover, u, v = _body(random, radius)
        bulge = random.random() * np.sqrt(np.maximum(1 - u * u - v * v, 0)) + random.uniform(-1, 1) * u
        surface = distance * (1 - radius / 500 * bulge)
        depth[window] = np.where(cover > 0.5, np.minimum(surface, depth[window]), depth[window])
    return np.asarray(depth)
