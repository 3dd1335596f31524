"""Generated inputs of the kinds that `auto` has harmed."""

import numpy as np
from numpy.random import Generator
from PIL import ImageDraw, ImageFont
from scipy import ndimage
from skimage import data as samples

from scenes.drawing import PEN_SCALE, SHAPE, SIDE, centred, field, penned, soft, spots, stretched, turned
from scenes.harm.specimen import Specimen
from scenes.measures import Array, wrapped
from scenes.zoo import graphics, patterns, points, stacks, surfaces


def _stored(values: Array, dtype: str) -> Array:
    return np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


def _scanned(truth: Array, sigma: float, random: Generator) -> Specimen:
    return Specimen(_stored(random.normal(truth, sigma), "u1"), truth)


def _counted(truth: Array, random: Generator, axes: str = "YX") -> Specimen:
    return Specimen(random.poisson(truth).astype(np.uint16), truth, axes)


def _crop(picture: Array, random: Generator) -> Array:
    top, left = random.integers(np.subtract(picture.shape[:2], SIDE))
    return np.asarray(picture[top : top + SIDE, left : left + SIDE] / 255)


def _speckled(truth: Array, looks: float, random: Generator) -> Array:
    return np.asarray(truth * random.gamma(looks, 1 / looks, truth.shape), np.float32)


def stars(random: Generator) -> Specimen:
    """A 12-bit camera's frame, with hot pixels and with some stars saturated."""
    centres = random.uniform(0, SIDE - 1, (300, 2))
    light = 30 + spots(centres, 5 * (1 + random.pareto(0.7, len(centres))), 1.0)
    is_hot = random.random(SHAPE) < 0.002
    truth = np.minimum(350 + light + is_hot * random.exponential(150, SHAPE), 4095)
    given = np.minimum(_stored(random.normal(truth, np.sqrt(1 + light / 10)), "i2"), 4095)
    return Specimen(given, truth, valid=~is_hot)


def crowded_field(random: Generator) -> Specimen:
    """One sharp star to 25 samples."""
    centres = random.uniform(0, SIDE - 1, (SIDE**2 // 25, 2))
    heights = np.minimum(40 * (1 + random.pareto(1.0, len(centres))), 2e4)
    return _counted(100 + spots(centres, heights, 0.7), random)


def radar_targets(random: Generator) -> Specimen:
    truth = surfaces.radar(random).values
    return Specimen(_speckled(truth, 4, random), truth)


def hdr_render(random: Generator) -> Specimen:
    """Linear light with a lamp, noise in proportion to the light, and fireflies."""
    truth = 0.02 + _crop(samples.chelsea(), random) ** 2.2
    truth[20:34, 150:180] = 300
    gains = random.gamma(7, 1 / 7, (*SHAPE, 1)) * random.gamma(60, 1 / 60, truth.shape)
    fireflies = (random.random((*SHAPE, 1)) < 0.003) * random.uniform(20, 150, (*SHAPE, 1))
    return Specimen((truth * gains + fireflies).astype(np.float32), truth, "YXC")


def masked_background(random: Generator) -> Specimen:
    truth = 200 * surfaces.masked_organ(random).values
    return Specimen((np.abs(random.normal(truth, 10)) * (truth > 0)).astype(np.float32), truth)


def statement(random: Generator) -> Specimen:
    """Nearly the same line over and over, in letters of a fixed pitch."""

    def write(pen: ImageDraw.ImageDraw) -> None:
        font = ImageFont.load_default(17 * PEN_SCALE)
        for row in range(13):
            line = f"{row + 10}.06. TRANSFER REF {random.integers(10**4, 10**5)}"
            for column, letter in enumerate(line):
                place = PEN_SCALE * (24 + 13 * column), PEN_SCALE * (24 + 28 * row)
                pen.text(place, letter, "black", font, "mm")

    return _scanned(25 + 215 * penned(write, (384, 384))[..., 0], 4, random)


def structured_illumination(random: Generator) -> Specimen:
    light = 10 + 250 * stacks.structured_illumination(random).values
    return Specimen((100 + random.poisson(light)).astype(np.uint16), 100 + light, "TYX")


def spot_grid(random: Generator) -> Specimen:
    truth = 1000 * points.spot_grid(random).values
    return _counted(truth, random)


def polarisers(random: Generator) -> Specimen:
    """Light that is polarised by a tenth, so the sites differ by about as much as the noise."""
    angles = patterns.POLARISER_ANGLES - random.uniform(0, np.pi) - 0.3 * field(random, 25)
    truth = (30 + 150 * _crop(samples.camera(), random)) * (1 + 0.1 * np.cos(2 * angles))
    return Specimen(random.normal(truth, 14).astype(np.float32), truth)


def complex_radar(random: Generator) -> Specimen:
    """One look, whose phase is random. The truth is its expected power."""
    power = np.minimum(surfaces.radar(random).values, 1)
    real, imaginary = random.normal(0, np.sqrt(power / 2), (2, *SHAPE))
    return Specimen((real + 1j * imaginary).astype(np.complex64), power)


def two_way_scan(random: Generator) -> Specimen:
    """Cells whose brightness changes, with every second line three samples late."""
    shape = (96, 96)
    centres = random.uniform(0, 95, (45, 2))
    heights = 90 + 25 * field(random, (2, 0), (12, len(centres)))
    truth = 20 + np.array([140 * np.tanh(spots(centres, each, 2.2, shape) / 140) for each in heights])
    truth[:, 1::2] = ndimage.shift(truth[:, 1::2], (0, 0, 3), order=0, mode="nearest")
    return _counted(truth, random, "TYX")


def screentone(random: Generator) -> Specimen:
    """Outlines in ink, and areas of an even tint of dots."""
    height = field(random, 13)
    down, across = turned(random.uniform(0.6, 0.9))
    dots = np.cos(2 * np.pi * down / 4.7) + np.cos(2 * np.pi * across / 4.7) > 1.1
    outlines = np.abs(np.abs(height) - 0.8) < 0.07
    return _scanned(232 - 215 * soft(outlines | (dots & (height < 0.8)), 0.9), 8, random)


def depth_dropouts(random: Generator) -> Specimen:
    """A ball before a slanted wall. The noise grows with the square of the distance."""
    y, x = centred() - random.uniform(-30, 30, (2, 1, 1))
    radius = np.hypot(y, x)
    truth = np.where(radius < 50, 900 + 0.04 * radius**2, 2300 + 2 * x + 0.5 * y)
    is_lost = (field(random, 1.2) > 1.9) | ((np.hypot(y, x + 4) < 50) & (radius >= 50))
    return Specimen(_stored(random.normal(truth, 2.5e-6 * truth**2) * ~is_lost, "u2"), truth)


def sky_banding(random: Generator) -> Specimen:
    ramp = random.uniform(90, 170) + np.linspace(0, 5, SIDE)
    return _scanned(np.tile(ramp[:, None], 384), 2, random)


def hot_pixels_on_texture(random: Generator) -> Specimen:
    truth = 255 * _crop(samples.camera()[256:], random)
    given = _scanned(truth, 5, random).given
    given[random.random(SHAPE) < 0.005] = 255
    return Specimen(given, truth)


def dark_mosaic(random: Generator) -> Specimen:
    """A raw frame that spans a few of its 256 levels."""
    colours = np.array([0.5, 1, 0.35]) * soft(surfaces.lit_room(random).values.clip(0, 3), 1.5)
    y, x = np.indices(SHAPE)
    light = 0.5 + 25 * colours[y, x, y % 2 + x % 2]
    return Specimen(_stored(random.normal(light, np.sqrt(0.08 + 0.02 * light)), "u1"), light)


def ordered_dither(random: Generator) -> Specimen:
    return _scanned(255 * graphics.dithered(_crop(samples.camera()[80:330, 130:400], random)), 0, random)


def spectral_cube(random: Generator) -> Specimen:
    """The mixture changes from sample to sample, and each band has noise of its own size."""
    truth = stacks.mixed_spectra(1.5 * field(random, (1.5, 1.5, 0), (96, 96, 5)), random)
    sigmas = 0.02 * np.exp(0.5 * field(random, 2, truth.shape[-1:]))
    return Specimen(random.normal(truth, sigmas).astype(np.float32), truth, "YXC")


def deep_shadows(random: Generator) -> Specimen:
    """A sensor's noise, multiplied by the white balance, clipped at black and encoded with a gamma."""
    gains, electrons = np.array([2.2, 1, 1.7]), 150
    shade = stretched(field(random, 25))[..., None] ** 3
    light = 0.0005 + shade * _crop(samples.astronaut(), random) ** 2.2
    raw = random.normal(random.poisson(electrons * light / gains), 2)
    given, truth = (255 * part.clip(0, 1) ** (1 / 2.2) for part in (gains * raw / electrons, light))
    return Specimen(_stored(given, "u1"), truth, "YXC")


def wrapped_phase(random: Generator) -> Specimen:
    truth = wrapped(2.5 * field(random, 22))
    return Specimen(wrapped(random.normal(truth, 0.5)).astype(np.float32), truth)
