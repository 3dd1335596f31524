"""Lettering, line art and flat shapes, whose edges stay sharp at any size."""

import string

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from training.simulation.drawings import SIDE
from training.simulation.operations import Picture, Random, as_floats, chance, log_uniform, pick, resize

_CANVAS = 3 * SIDE
_LETTERS = list(string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + ".,-()/&?" + " " * 18)

Colour = tuple[int, ...]


def artwork(random: Random, photograph: Picture) -> Picture:
    """A poster, a chart, a cartoon or a user interface."""
    inks: list[Colour] = [
        tuple(ink) for ink in random.integers(256, size=(random.integers(1, 9), 3)).tolist()
    ]
    ground = pick(random, {(255, 255, 255): 5, (int(random.integers(50)),) * 3: 2, inks[0]: 2})
    outline = (0, 0, 0) if sum(ground) > 300 else (255, 255, 255)
    sheet = Image.new("RGB", (_CANVAS, _CANVAS), ground)
    if chance(random, 0.15):
        sheet = Image.fromarray((255 * resize(photograph, _CANVAS).clip(0, 1)).astype(np.uint8))
    has_text = chance(random, 0.65)
    _shapes(
        random, sheet, inks, outline, int(log_uniform(random, 1, 20) if has_text else random.uniform(15, 70))
    )
    if has_text:
        _lettering(random, sheet, [outline] * 2 * len(inks) + inks)
    return as_floats(resize(np.asarray(sheet), SIDE, cv2.INTER_AREA))


def _shapes(random: Random, sheet: Image.Image, inks: list[Colour], outline: Colour, count: int) -> None:
    pen, width = ImageDraw.Draw(sheet), int(log_uniform(random, 3, 20))
    for _ in range(count):
        centre, size = random.uniform(0, _CANVAS, 2), log_uniform(random, 20, 300)
        ink, kind = (
            inks[random.integers(len(inks))],
            pick(random, {"box": 3, "blob": 3, "polygon": 2, "line": 4}),
        )
        if kind == "box":
            corners = 3 * np.rint(np.r_[centre, centre + size * random.uniform(0.3, 2, 2)] / 3) - [0, 0, 1, 1]
            radius = size * random.uniform(0, 0.5) * chance(random, 0.5)
            pen.rounded_rectangle(corners.tolist(), radius, ink, outline, width * chance(random, 0.5))
            continue
        angles = np.linspace(0, 2 * np.pi, int(random.integers(4, 8)) if kind == "polygon" else 120)[:, None]
        waves = random.normal(0, 0.25, 4) * np.cos(np.arange(1, 5) * angles + random.uniform(0, 7, 4))
        points = (
            centre + size * np.exp(waves.sum(axis=1, keepdims=True)) * np.c_[np.cos(angles), np.sin(angles)]
        )
        if kind == "line":
            pen.line(points[: random.integers(20, 80)].ravel().tolist(), ink, width, "curve")
            continue
        pen.polygon(points.ravel().tolist(), ink)
        if chance(random, 0.6):
            pen.line(points.ravel().tolist(), outline, width, "curve")


def _lettering(random: Random, sheet: Image.Image, inks: list[Colour]) -> None:
    """One typeface, made bold, narrow or slanted."""
    size, top = 3 * log_uniform(random, 16, 80), 0.0
    font, bold = ImageFont.load_default(size), round(size * random.uniform(0, 0.05)) * chance(random, 0.5)
    cover = Image.new("L", (2 * _CANVAS, _CANVAS))
    while top < _CANVAS:
        text = "".join(random.choice(_LETTERS, int(3 * _CANVAS / size)))
        ImageDraw.Draw(cover).text((0, top), text, 255, font, stroke_width=bold)
        top += size * random.uniform(1.05, 1.5)
    shear = (log_uniform(random, 0.8, 1.3), 0.25 * chance(random, 0.2), 0, 0, 1, 0)
    cover = cover.transform(sheet.size, Image.Transform.AFFINE, shear, Image.Resampling.BILINEAR)
    sheet.paste(inks[random.integers(len(inks))], mask=cover)
