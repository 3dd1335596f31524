"""Print whose fine pattern is the picture: screens, dither and faint text."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from training.simulation.drawings import phases
from training.simulation.operations import (
    STOCK,
    Picture,
    Random,
    as_bytes,
    as_floats,
    blur,
    chance,
    log_uniform,
    pick,
    smooth_field,
)

_LETTERS = list(string.ascii_letters + string.digits * 3 + ".,-" + " " * 20)


def _bayer(random: Random, levels: Picture) -> Picture:
    order = np.zeros((1, 1), np.float32)
    for _ in range(random.integers(1, 4)):
        order = np.block([[4 * order, 4 * order + 2], [4 * order + 3, 4 * order + 1]])
    thresholds = np.tile((order + 0.5) / order.size, (len(levels) // len(order),) * 2)[..., None]
    steps = pick(random, {1: 3, 3: 1, 7: 1})
    return np.asarray(np.floor(levels * steps + thresholds) / steps)


def _diffused(random: Random, levels: Picture) -> Picture:
    planes = [Image.fromarray(plane).convert("1") for plane in as_bytes(levels).transpose(2, 0, 1)]
    return np.stack([np.asarray(plane, np.float32) for plane in planes], axis=2)


def _screen(random: Random, levels: Picture) -> Picture:
    period = log_uniform(random, 3, 11)
    first, second = map(np.cos, phases(random, len(levels), period, 0))
    second = first if chance(random, 0.2) else second
    hardness = period / 2 if chance(random, 0.5) else 1000
    return np.asarray((0.5 + hardness * (levels * 1.2 - 0.6 - (first + second) / 4)).clip(0, 1))


def _screentone(random: Random, levels: Picture) -> Picture:
    """Flat tones inside inked outlines."""
    field = smooth_field(random, len(levels), int(random.integers(3, 9)))
    tones = random.uniform(0.15, 1.2, 7).astype(np.float32)[(1.3 * field + 3.5).clip(0, 6).astype(int)]
    return np.asarray(_screen(random, tones) * (np.abs(tones - blur(tones, 0.7)) < 0.01))


def screened(random: Random, levels: Picture) -> Picture:
    """A picture of continuous tones, as a printer or a small palette shows it."""
    printed = pick(random, {_bayer: 2, _diffused: 2, _screen: 3, _screentone: 3})(random, levels)
    printed = printed.astype(np.float32)
    if chance(random, 0.5):
        return printed
    return random.uniform(0.03, 0.2) + random.uniform(0.5, 0.8) * blur(printed, random.uniform(0.2, 0.8))


def text(random: Random) -> Picture:
    """How much ink covers each sample of a page, in fixed or proportional pitch."""
    size = int(log_uniform(random, 8, 22))
    is_bitmap = chance(random, 0.2)
    font = ImageFont.load_default_imagefont() if is_bitmap else ImageFont.load_default(size)
    size = 10 if is_bitmap else size
    is_fixed, height = chance(random, 0.5), int(size * random.uniform(1.25, 1.8))
    glyphs = {}
    for letter in set(_LETTERS):
        width = round(0.7 * size) if is_fixed else max(round(font.getlength(letter)), 1)
        glyph = Image.new("L", (width, height))
        ImageDraw.Draw(glyph).text((0, 0), letter, 255, font)
        glyphs[letter] = np.asarray(glyph)
    page = np.zeros((STOCK + height, STOCK), np.uint8)
    for top in range(0, STOCK, height):
        letters = random.choice(_LETTERS, int(random.uniform(1.2, 3.5) * STOCK / size))
        line = np.hstack([glyphs[letter] for letter in letters])[:, :STOCK]
        page[top : top + height, : line.shape[1]] = line * chance(random, 0.9)
    return as_floats(page[:STOCK, :, None])
