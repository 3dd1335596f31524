"""Maps, games and television."""

import numpy as np
from numpy.random import Generator
from PIL import ImageDraw
from scipy import ndimage

from scenes.drawing import PEN_SCALE, SHAPE, SIDE, bell, field, parcels, penned, soft, turned
from scenes.zoo.scene import Scene


def hatched_map(random: Generator) -> Scene:
    """A geological map: each tinted unit has its own hatching or dots, and contours cross them all."""
    count = 14
    units = ndimage.map_coordinates(
        parcels(random, count),
        np.indices(SHAPE) + 5 * field(random, (0, 9, 9), (2, *SHAPE)),
        order=0,
        mode="nearest",
    )
    sheet = random.uniform(0.68, 0.95, (count, 3))[units]
    for unit in range(count):
        pitch = random.uniform(4, 8)
        rules, crossing = (bell(along % pitch - pitch / 2, 0.6) for along in turned(random.uniform(0, np.pi)))
        ink = (rules, np.maximum(rules, crossing), rules * crossing, 0 * rules)[unit % 4]
        sheet *= 1 - ((units == unit) * ink)[..., None] * random.uniform(0.3, 0.8, 3)
    height = 2 * field(random, 26)
    slope = np.maximum(np.linalg.norm(np.gradient(height), axis=0), 0.01)
    sheet *= 1 - bell((height % 1 - 0.5) / slope, 0.6)[..., None] * (0.3, 0.55, 0.8)
    sheet[ndimage.maximum_filter(units, 2) > ndimage.minimum_filter(units, 2)] = 0.12
    return Scene(soft(sheet, 0.45), "YXC", white=255)


def pixel_art(random: Generator) -> Scene:
    """A game's screen at its own resolution, in a few colours: sky, bricks, grass and outlined sprites."""
    y, x = np.indices(SHAPE)
    sky = np.array([(0.3, 0.45, 0.85), (0.4, 0.58, 0.9), (0.55, 0.72, 0.95)])
    screen = sky[np.minimum((y + 6 * ((x + y) % 2)) // 56, 2)]
    screen[field(random, (4, 10)) > 1.5] = 0.94
    surface = 16 * np.repeat(random.integers(9, 13, SIDE // 32), 32)
    is_mortar = (y % 4 == 3) | ((x + 4 * (y // 4)) % 8 == 7)
    bricks = np.array([(0.62, 0.3, 0.16), (0.78, 0.45, 0.25), (0.25, 0.13, 0.1)])
    screen[y >= surface] = bricks[np.where(is_mortar, 2, y % 4 == 0)][y >= surface]
    screen[(y >= surface) & (y < surface + np.resize((3, 4, 5, 4), SIDE))] = (0.2, 0.65, 0.2)
    for top, left in random.integers((4, 0), (150, SIDE - 16), (20, 2)):
        half = field(random, 1.2, (16, 8)) + 3 - np.hypot(y[:16, :8] - 7.5, x[:16, :8] - 7.5) / 2
        shades = np.digitize(np.hstack([half, half[:, ::-1]]), (0, 1.2, 2.2))
        sprite = screen[top : top + 16, left : left + 16]
        sprite[ndimage.binary_dilation(shades > 0)] = 0.06
        sprite[shades > 0] = random.choice((0.15, 0.55, 0.92), (4, 3))[shades[shades > 0]]
    return Scene(screen, "YXC", white=255)


def interlaced_broadcast(random: Generator) -> Scene:
    """Odd rows are half a frame late, so what moves is combed. There is a cut, and a ticker runs on."""
    shape, wide = (80, 96), (14, 192)

    def write(pen: ImageDraw.ImageDraw) -> None:
        pen.text(
            (0, 0), "  ".join(map(str, random.integers(100, 9999, 9))), "black", font_size=11 * PEN_SCALE
        )

    ticker = 0.92 - penned(write, wide) * (0.8, 0.75, 0.45)
    shots = [soft(random.uniform(0.15, 0.75, (7, 3))[parcels(random, 7, shape)], 1.5) for _ in range(2)]
    shirts = random.uniform(0.1, 0.9, (2, 3))
    y, x = np.indices(shape)
    fields = []
    for time in range(16):
        shot = int(time >= 10)
        runner = soft(np.hypot((y - 34) / 2, x - (12 + 4 * time, 140 - 6 * time)[shot]) < 10)[..., None]
        picture = shots[shot] + runner * (shirts[shot] - shots[shot])
        picture[-wide[0] :] = ticker[:, time : time + shape[1]]
        fields.append(picture)
    return Scene(np.where(y[..., None] % 2, fields[1::2], fields[::2]), "TYXC", white=255)
