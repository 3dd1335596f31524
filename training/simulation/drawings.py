"""Generated scenes of the kinds that photographs of everyday things leave out: texture, print, specimens."""

import string
from collections.abc import Callable

import cv2
import numba
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from training.simulation.operations import (
    Picture,
    Random,
    as_floats,
    blur,
    chance,
    grey,
    log_uniform,
    normal,
    pick,
    resize,
    smooth_field,
)

SIDE = 320
# Shapes are drawn this much larger and then reduced, as a lens would average them.
_CANVAS = 2 * SIDE

Painter = Callable[[Random, Picture], Picture]


def _palette(random: Random, photograph: Picture, count: int) -> Picture:
    """Colours from one corner of a photograph, each in its own light."""
    corner = photograph[: random.integers(20, SIDE), : random.integers(20, SIDE)].reshape(-1, 3)
    colours = corner[random.integers(len(corner), size=count)]
    colours = colours * random.uniform(0.25, 0.6) / (colours.mean() + 0.02) + 0.02
    light = np.exp(random.uniform(0.1, 0.7) * random.standard_normal((count, 1)))
    return np.asarray((255 * colours * light).clip(0, 255), np.uint8)


def _developed(random: Random, canvas: Picture) -> Picture:
    picture = as_floats(resize(blur(canvas, random.uniform(0.1, 1.2)), SIDE, cv2.INTER_AREA))
    shading = random.uniform(0, 0.35) * smooth_field(random, SIDE, int(random.integers(2, 24)))
    return np.asarray(picture * np.exp(shading))


@numba.njit(cache=True, fastmath=True)
def _paint(canvas: Picture, centres: Picture, axes: Picture, angles: Picture, colours: Picture) -> None:
    """Filled ellipses, each over the last, by solving for the ends of each row."""
    for index, (x, y) in enumerate(centres):
        cosine, sine = np.cos(angles[index]), np.sin(angles[index])
        long, short = axes[index]
        height = (long * sine) ** 2 + (short * cosine) ** 2
        shear, reach = (long * long - short * short) * sine * cosine / height, np.sqrt(height)
        red, green, blue = colours[index]
        for row in range(max(int(y - reach) + 1, 0), min(int(y + reach) + 1, _CANVAS)):
            middle = x + shear * (row - y)
            half = long * short / height * np.sqrt(max(height - (row - y) ** 2, 0))
            for column in range(max(int(middle - half) + 1, 0), min(int(middle + half) + 1, _CANVAS)):
                canvas[row, column, 0], canvas[row, column, 1], canvas[row, column, 2] = red, green, blue


def leaves(random: Random, photograph: Picture) -> Picture:
    """Overlapping shapes with a power law of sizes: foliage, gravel and sand."""
    least = log_uniform(random, 1.5, 9)
    count = int(min(1.2 * _CANVAS**2 / (3 * least**2), 25_000))
    radii = np.minimum(least * random.random(count) ** (-1 / random.uniform(2, 4)), 150)
    canvas, stretch = np.full((_CANVAS, _CANVAS, 3), 30, np.uint8), random.uniform(0.25, 1)
    centres, angles = random.uniform(0, _CANVAS, (count, 2)), random.uniform(0, np.pi, count)
    axes, colours = radii[:, None] * [stretch**-0.5, stretch**0.5], _palette(random, photograph, count)
    if chance(random, 0.5):  # Each shape is painted over its own shadow.
        centres, axes, angles, colours = (part.repeat(2, axis=0) for part in (centres, axes, angles, colours))
        centres[::2] += (1, 2)
        colours[::2] //= 3
    _paint(canvas, centres, axes, angles, colours)
    return _developed(random, canvas)


def fibres(random: Random, photograph: Picture) -> Picture:
    """Strokes along a flow: fur, grass, thatch and the grain of wood."""
    count, length, width = 9000, log_uniform(random, 8, 90), int(random.integers(1, 4))
    colours = _palette(random, photograph, count)
    canvas = np.full((_CANVAS, _CANVAS, 3), np.mean(colours, axis=0), np.uint8)
    starts = random.integers(_CANVAS, size=(count, 2))
    flow = random.uniform(0, 7) + random.uniform(0, 1) * smooth_field(random, _CANVAS, 4)[..., 0]
    angles = flow[starts[:, 1], starts[:, 0]] + log_uniform(random, 0.03, 1) * random.standard_normal(count)
    axes = np.tile([0.55 * length, 0.5 + 0.6 * width], (count, 1))
    _paint(canvas, starts + random.random((count, 2)), axes, angles, colours)
    return _developed(random, canvas)


def mottle(random: Random, photograph: Picture) -> Picture:
    """Detail at every scale, through a ramp of colours: rock, bark, tissue, cloud and terrain."""
    roughness, stretch = random.uniform(0.25, 0.9), log_uniform(random, 1, 3) ** chance(random, 0.4)
    field = np.zeros((SIDE, SIDE, 1), np.float32)
    for nodes in (10, 20, 40, 80, 160, SIDE)[random.integers(3) :]:
        octave = resize(normal(random, (nodes, int(nodes / stretch), 1)), SIDE)
        field += (np.abs(octave) * 1.7 if chance(random, 0.5) else octave) * nodes**-roughness
    field = (field - field.mean()) / field.std()
    if chance(random, 0.4):  # Lit from one side.
        field += random.uniform(0.3, 1.5) * (np.roll(field, 1, 0) - np.roll(field, -1, 0))
    colours = np.array(sorted(_palette(random, photograph, 4).tolist(), key=sum)) / 255
    steps = np.sort(random.uniform(-3, 3, 4)) + np.arange(4) - 1.5
    return np.concatenate([np.interp(field, steps, channel) for channel in colours.T], axis=2)


def phases(random: Random, side: int, period: float, warp: float) -> tuple[Picture, Picture]:
    """Two rising phases at right angles, bent by `warp` samples."""
    y, x = np.mgrid[:side, :side].astype(np.float32)[..., None]
    y, x = y + warp * smooth_field(random, side, 5), x + warp * smooth_field(random, side, 5)
    angle = pick(random, {0.0: 3, np.pi / 4: 2, random.uniform(0, np.pi): 5})
    cosine, sine = (float(2 * np.pi / period * part) for part in (np.cos(angle), np.sin(angle)))
    return cosine * x + sine * y, cosine * y - sine * x


def weave(random: Random, photograph: Picture) -> Picture:
    """Fabric, tiles, fences and fringes."""
    along, across = phases(random, SIDE, log_uniform(random, 2.4, 14), log_uniform(random, 0.1, 6))
    along += random.uniform(0, 0.8) * smooth_field(random, SIDE, 60)
    pattern = np.sin(along) * (1 if chance(random, 0.35) else np.sin(across * random.uniform(0.5, 1)))
    pattern = np.tanh(log_uniform(random, 0.7, 4) * pattern + random.uniform(-1, 1))
    pattern *= 1 + random.uniform(0, 0.4) * smooth_field(random, SIDE, int(random.integers(8, 120)))
    base = 0.1 + 0.8 * blur(photograph, log_uniform(random, 0.5, 12))
    return np.asarray(base * (1 + log_uniform(random, 0.06, 0.6) * pattern))


def mesh(random: Random, photograph: Picture) -> Picture:
    """Grilles, nets and blinds, seen at a slant: far more contrast than noise has, at any fineness."""
    along, across = phases(random, _CANVAS, log_uniform(random, 5, 24), log_uniform(random, 0.3, 25))
    holes = np.cos(along) + (0 if chance(random, 0.2) else np.cos(across + along / 2 * chance(random, 0.4)))
    holes = blur((holes > random.uniform(-0.8, 0.8)).astype(np.float32), log_uniform(random, 0.6, 3))
    behind, bars = blur(photograph, log_uniform(random, 2, 20)), _palette(random, photograph, 1) / 255
    shades: list[Picture] = [0.3 + 0.7 * behind, (random.uniform(0.05, 0.7) * bars).astype(np.float32)]
    light, dark = shades[::-1] if chance(random, 0.3) else shades
    return np.asarray(dark + resize(holes, SIDE, cv2.INTER_AREA) * (light - dark))


def halftone(random: Random, photograph: Picture) -> Picture:
    """A photograph printed with a screen of dots for each ink."""
    levels = resize(grey(photograph) if chance(random, 0.4) else photograph, _CANVAS).clip(0, 1) ** 0.6
    period = log_uniform(random, 5, 18)
    screens = [sum(map(np.cos, phases(random, _CANVAS, period, 0))) for _ in range(levels.shape[2])]
    paper = (levels > 0.5 + np.concatenate(screens, axis=2) / 4).astype(np.float32)
    printed = resize(blur(paper, random.uniform(0.3, 1.6)), SIDE, cv2.INTER_AREA)
    return np.asarray(np.broadcast_to(0.1 + random.uniform(0.5, 0.85) * printed, (SIDE, SIDE, 3)))


def page(random: Random, photograph: Picture) -> Picture:
    """Text, rules, panels and plots: a screenshot, a map or a scan."""

    def colour() -> tuple[int, ...]:
        return tuple(random.integers(256, size=3).tolist())

    side = SIDE if chance(random, 0.5) else _CANVAS
    is_dark = chance(random, 0.2)
    sheet = Image.new("RGB", (side, side), (int(random.integers(50) if is_dark else 255),) * 3)
    pen = ImageDraw.Draw(sheet)
    for _ in range(random.integers(10) * chance(random, 0.6)):
        x, y, width, height = random.integers(side // 2, size=4).tolist()
        (pen.rectangle if chance(random, 0.7) else pen.ellipse)(
            (2 * x, 2 * y, 2 * x + width, 2 * y + height), colour()
        )
    for _ in range(random.integers(40) * chance(random, 0.5)):
        path = random.integers(side, size=2) + np.cumsum(random.normal(0, side / 12, (12, 2)), axis=0)
        pen.line(path.ravel().tolist(), colour(), int(random.integers(1, 4)))
    top, letters = (
        0.0,
        list(string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + ".,-" + " " * 22),
    )
    size = log_uniform(random, 7, 26) * side / SIDE
    font = ImageFont.load_default(size)
    while top < side:
        ink = colour() if chance(random, 0.2) else (230 * is_dark,) * 3
        text = "".join(random.choice(letters, int(random.uniform(0.8, 2.2) * side / size)))
        pen.text((int(random.integers(20)), top), text, ink, font)
        top += size * (1.2 if chance(random, 0.8) else 3)
    picture = as_floats(resize(np.asarray(sheet), SIDE, cv2.INTER_AREA))
    if chance(random, 0.25):
        picture[: SIDE // 2, SIDE // 3 :] = photograph[: SIDE // 2, SIDE // 3 :]
    return picture


def _curves(random: Random, count: int, steps: int) -> Picture:
    canvas, stiffness = np.zeros((_CANVAS, _CANVAS), np.uint8), log_uniform(random, 0.03, 0.5)
    heading, disorder = random.uniform(0, 7), log_uniform(random, 0.15, 4)
    width = int(log_uniform(random, 1, 7))
    for _ in range(count):
        turns = np.cumsum(random.normal(0, stiffness, random.integers(2, steps)))
        angles = heading + random.normal(0, disorder) + turns
        path = random.uniform(0, _CANVAS, 2) + 6 * np.cumsum(np.stack([np.cos(angles), np.sin(angles)], 1), 0)
        cv2.polylines(
            canvas, [path.astype(np.int32)], False, log_uniform(random, 40, 255), width, cv2.LINE_AA
        )
    return as_floats(resize(canvas[..., None], SIDE, cv2.INTER_AREA))


def _ellipses(random: Random, count: int, radius: float) -> Picture:
    canvas = np.zeros((_CANVAS, _CANVAS), np.uint8)
    for _ in range(count):
        centre, axes = random.integers(_CANVAS, size=2), radius * random.uniform(0.5, 1.5, 2)
        level = random.uniform(60, 255)
        cv2.ellipse(
            canvas, centre.tolist(), axes.astype(int).tolist(), random.uniform(0, 180), 0, 360, level, -1
        )
    return as_floats(resize(canvas[..., None], SIDE, cv2.INTER_AREA))


def _stain(random: Random) -> Picture:
    glow: Picture = np.zeros((SIDE, SIDE, 1), np.float32)
    if chance(random, 0.65):
        glow += _curves(random, int(log_uniform(random, 20, 700)), int(log_uniform(random, 4, 70)))
    if chance(random, 0.4):
        points = random.random(glow.shape) < log_uniform(random, 2e-4, 1e-2)
        glow += points * np.exp(normal(random, glow.shape)) * log_uniform(random, 1, 8)
    if chance(random, 0.5) or not glow.any():
        radius = log_uniform(random, 12, 90)
        grain = random.uniform(0.05, 0.45) * smooth_field(random, SIDE, int(random.integers(30, 140)))
        glow += _ellipses(random, int(log_uniform(random, 150, 900) / radius) + 2, radius) * np.exp(grain)
    if chance(random, 0.6):
        glow *= 1 / (1 + np.exp(-log_uniform(random, 1, 12) * smooth_field(random, SIDE, 4).clip(-3, 3)))
    glow = blur(glow, log_uniform(random, 0.6, 2.2)) + log_uniform(random, 0.05, 2) * blur(
        glow, random.uniform(3, 12)
    )
    return np.asarray(glow / (np.quantile(glow, 0.998) + 1e-6))


def specimen(random: Random, photograph: Picture) -> Picture:
    """Filaments, spots, stars and nuclei, out of focus on a dark ground. Each channel is a stain."""
    return np.concatenate([_stain(random) for _ in range(3)], axis=2)


def layers(random: Random, photograph: Picture) -> Picture:
    """Bent strata of tissue or rock, as a depth scan shows them."""
    bend = log_uniform(random, 2, 30) * smooth_field(random, SIDE, int(random.integers(3, 7)))[:1]
    depth = np.arange(SIDE)[:, None, None] + bend + random.uniform(0, 3) * smooth_field(random, SIDE, 12)
    borders = np.sort(random.uniform(0, SIDE, random.integers(4, 30)))
    strata = random.uniform(0.15, 0.9, len(borders) + 1)[np.searchsorted(borders, depth)].astype(np.float32)
    mottle = random.uniform(0, 0.15) * smooth_field(random, SIDE, int(random.integers(20, 90)))
    return np.repeat(blur(strata * (1 + mottle * strata), log_uniform(random, 0.7, 3)), 3, axis=2)


def section(random: Random, photograph: Picture) -> Picture:
    """Organs in a dark surround, as a tomograph shows them."""
    body = _ellipses(random, 3, 260) > 0
    organs = _ellipses(random, int(random.integers(8, 60)), log_uniform(random, 15, 80))
    tissue = 0.3 + log_uniform(random, 0.1, 0.7) * organs + random.uniform(0, 0.4) * _curves(random, 30, 30)
    tissue += random.uniform(0, 0.3) * (grey(photograph) - 0.4)
    return np.repeat(blur(body * tissue.astype(np.float32), random.uniform(0.4, 1.3)), 3, axis=2)


TEXTURES: dict[Painter, int] = {leaves: 210, fibres: 110, weave: 170, mottle: 170, halftone: 30}
MESHES: dict[Painter, int] = {mesh: 120, weave: 40}
PAGES: dict[Painter, int] = {page: 75}
SPECIMENS: dict[Painter, int] = {specimen: 160}
SECTIONS: dict[Painter, int] = {layers: 105, section: 105}
