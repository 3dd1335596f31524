"""Print, drawings, masks and labels."""

import string

import numpy as np
from numpy.random import Generator
from PIL import ImageDraw, ImageFont

from scenes.drawing import PEN_SCALE, SHAPE, SIDE, field, parcels, penned, soft, stretched, turned
from scenes.measures import Array
from scenes.zoo.scene import Scene

_CANVAS = PEN_SCALE * SIDE
_INK, _PAPER = 0.1, 0.93


def on_paper(blank: Array) -> Scene:
    """A scan of print, which is 1 where there is no ink."""
    return Scene(_INK + (_PAPER - _INK) * soft(blank, 0.5), white=255)


def page(random: Generator) -> Scene:
    def write(pen: ImageDraw.ImageDraw) -> None:
        font = ImageFont.load_default(11 * PEN_SCALE)
        for top in range(24, _CANVAS - 60, 14 * PEN_SCALE):
            line = "".join(random.choice(list(string.ascii_lowercase + "aeiou.      "), 60))
            pen.text((40, top), line, "black", font)

    return on_paper(penned(write)[..., 0])


def halftone(random: Generator) -> Scene:
    """A picture printed in dots of varying size."""
    fine = (PEN_SCALE * SIDE,) * 2
    down, across = (2 * np.pi * along / (PEN_SCALE * 6.3) for along in turned(np.pi / 4, fine))
    tone = np.kron(stretched(field(random, 18), -1.3, 1.3), np.ones((PEN_SCALE, PEN_SCALE)))
    blank = np.cos(down) + np.cos(across) > tone
    return on_paper(blank.reshape(SIDE, PEN_SCALE, SIDE, PEN_SCALE).mean(axis=(1, 3)))


def dithered(tone: Array) -> Array:
    """Black or white, by Bayer's matrix of 8 by 8."""
    thresholds = np.zeros((1, 1))
    for _ in range(3):
        thresholds = np.block(
            [[4 * thresholds, 4 * thresholds + 2], [4 * thresholds + 3, 4 * thresholds + 1]]
        )
    return np.asarray(64 * tone > np.tile(thresholds + 0.5, (SIDE // 8, SIDE // 8)), float)


def ordered_dither(random: Generator) -> Scene:
    return Scene(dithered(stretched(field(random, 14) + (field(random, 20) > 0.5))), white=255)


def codes(random: Generator) -> Scene:
    """A matrix code above a bar code."""
    blank = np.ones(SHAPE)
    blank[12:144, 46:178] = np.kron(random.integers(2, size=(33, 33)), np.ones((4, 4)))
    blank[156:212, 16:208] = np.repeat(np.arange(192) % 2, 2 * random.integers(1, 4, 192))[:192]
    return on_paper(blank)


def line_art(random: Generator) -> Scene:
    """Hairlines, circles and hatching."""

    def draw(pen: ImageDraw.ImageDraw) -> None:
        for left, top, size in random.uniform((0, 0, 60), (700, 700, 300), (8, 3)):
            pen.ellipse((left, top, left + size, top + size), outline="black", width=5)
        for ends in random.uniform(0, _CANVAS, (14, 4)):
            pen.line(list(ends), "black", int(random.integers(2, 7)))
        for step in range(0, 300, 18):
            pen.line((500 + step, 620, 580 + step, 860), "black", 3)

    return Scene(penned(draw)[..., 0])


def chart(random: Generator) -> Scene:
    """Coloured bars and curves over a faint grid, with figures on an axis."""

    def draw(pen: ImageDraw.ImageDraw) -> None:
        for line in range(80, _CANVAS - 60, 96):
            pen.rectangle((100, line, _CANVAS - 30, line + PEN_SCALE - 1), "gainsboro")
            pen.text((10, line - 20), str(900 - line), "black", font_size=38)
        for left in range(130, _CANVAS - 90, 90):
            pen.rectangle((left, random.uniform(450, 800), left + 55, 848), "steelblue")
        for colour in ("crimson", "darkorange", "seagreen"):
            heights = random.uniform(150, 400) + np.cumsum(random.normal(0, 22, 38))
            pen.line([(100 + 20 * step, height) for step, height in enumerate(heights)], colour, 6)

    return Scene(penned(draw), "YXC", white=255)


def binary_mask(random: Generator) -> Scene:
    return Scene(1.0 * (field(random, 6) + 0.4 * field(random, 1.5) > 0.4))


def labels(random: Generator) -> Scene:
    """Numbered regions, on a ground that is numbered 0."""
    numbers = (1 + parcels(random, 255)) * (field(random, 12) > -0.5)
    return Scene(numbers / 255, white=255)
