"""Clean scenes, cut from photographs and from generated pictures."""

from collections.abc import Mapping
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from training.simulation import artwork, drawings, prints, renders, skies, tomography
from training.simulation.operations import (
    Picture,
    Random,
    as_floats,
    blur,
    chance,
    grey,
    log_uniform,
    mix,
    pick,
    region,
    resize,
)

#: The side of a scene: a whole number of cells, and wider than the network sees.
SIDE = 224

_SUFFIXES = {".webp", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"}
_GENERATED: dict[str, dict[drawings.Painter, int]] = {
    "texture": drawings.TEXTURES,
    "mesh": drawings.MESHES,
    "page": drawings.PAGES,
    "artwork": {artwork.artwork: 260},
    "specimen": drawings.SPECIMENS,
    "section": drawings.SECTIONS,
}
_STOCKS = {
    "stars": (skies.stars, 300),
    "spots": (skies.spot_grid, 70),
    "render": (renders.render, 120),
    "depth": (renders.depth_map, 120),
    "text": (prints.text, 50),
    "ct noise": (tomography.noise_field, 40),
}
_IN_FOCUS = {"mesh": 5, "texture": 2.5, "busy": 1.5, "page": 1}
_LUMA = np.array([0.299, 0.587, 0.114])


def picture_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES)


class Scenes:
    """Pictures by subject: `photograph`, `busy` (its most textured parts) and the generated subjects."""

    def __init__(self, files: list[Path], random: Random, share_generated: float = 1) -> None:
        photographs = [as_floats(np.asarray(Image.open(path).convert("RGB"))) for path in files]
        photographs = [picture for picture in photographs if min(picture.shape[:2]) >= SIDE]
        if not photographs:
            raise ValueError(f"There is no picture of at least {SIDE} by {SIDE} samples to train on.")
        self._pictures = {"photograph": photographs, "busy": _busiest_parts(photographs)}
        for subject, painters in _GENERATED.items():
            self._pictures[subject] = [
                np.ascontiguousarray(painter(random, _backdrop(random, photographs)), np.float32)
                for painter, count in painters.items()
                for _ in range(max(round(count * share_generated), 1))
            ]
        self._stocks = {
            name: [
                np.asarray(make(random), np.float32) for _ in range(max(round(count * share_generated), 2))
            ]
            for name, (make, count) in _STOCKS.items()
        }

    def draw(self, random: Random, subjects: Mapping[str, float], zoom: float, is_grey: bool) -> Picture:
        """A scene of one of these subjects, enlarged `zoom` times where the picture is large enough.

        At a zoom of 1 the picture is not resampled.
        """
        scene = self._single(random, subjects, zoom, is_grey)
        if chance(random, 0.05):
            scene = _with_inset(random, scene, self._single(random, subjects, zoom, is_grey), 0.2, 0.8)
        elif chance(random, 0.12):
            # One thing in focus may hold all the fine detail of a soft picture.
            sharp = self._single(random, _IN_FOCUS, zoom ** random.random(), is_grey)
            scene = _with_inset(random, scene, sharp, 0.02, 0.4)
        return scene.clip(0, 1)

    def stock(self, random: Random, name: str) -> Picture:
        """A part of a picture that was made up front, turned but neither resampled nor clipped."""
        pictures = self._stocks[name]
        return _part(random, pictures[random.integers(len(pictures))], 1)

    def _single(self, random: Random, subjects: Mapping[str, float], zoom: float, is_grey: bool) -> Picture:
        subject = pick(random, subjects)
        pictures = self._pictures[subject]
        part = _part(random, pictures[random.integers(len(pictures))], zoom)
        # Grading comes before enlarging, while there are fewer samples.
        if subject == "specimen":
            part = np.ascontiguousarray(part[..., random.permutation(3)[: 1 if is_grey else 3]])
        elif subject not in ("page", "artwork"):
            part = _regraded(random, part)
        return _fitted(random, grey(part) if is_grey else part)


def _with_inset(random: Random, scene: Picture, inset: Picture, least: float, most: float) -> Picture:
    """The inset takes between these shares of the area."""
    mask = region(random, SIDE, random.uniform(least, most)).astype(np.float32)
    return np.asarray(scene + blur(mask, log_uniform(random, 0.4, 2)) * (inset - scene))


def _backdrop(random: Random, photographs: list[Picture]) -> Picture:
    return resize(photographs[random.integers(len(photographs))], drawings.SIDE, cv2.INTER_AREA)


def _busiest_parts(photographs: list[Picture]) -> list[Picture]:
    """The fifth of all corners whose quietest places hold the most fine detail."""
    side = SIDE + SIDE // 8
    ends = (slice(side), slice(-side, None))
    corners = [picture[rows, columns] for picture in photographs for rows in ends for columns in ends]

    def least_detail(corner: Picture) -> float:
        brightness = grey(np.ascontiguousarray(corner))
        energy = resize(np.square(brightness - blur(brightness, 1.5)), 14, cv2.INTER_AREA)
        return float(np.quantile(energy, 0.2))

    return sorted(corners, key=least_detail)[-max(len(corners) // 5, 1) :]


def _part(random: Random, picture: Picture, zoom: float) -> Picture:
    """A new array: a square that is turned and mirrored, by any angle if it will be resampled anyway."""
    side = min(round(SIDE / zoom), *picture.shape[:2])
    top, left = (int(random.integers(length - side + 1)) for length in picture.shape[:2])
    if side != SIDE and side < 1.2 * SIDE and chance(random, 0.25):
        turn = cv2.getRotationMatrix2D((side / 2, side / 2), random.uniform(0, 360), 1)
        turn[:, 2] += (left, top)
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        part = cv2.warpAffine(picture, turn, (side, side), flags=flags, borderMode=cv2.BORDER_REFLECT)
    else:
        part = picture[top : top + side, left : left + side]
    if chance(random, 0.5):
        part = cv2.transpose(part)
    part = cv2.flip(part, int(random.integers(-1, 2))) if chance(random, 0.75) else part.copy()
    return np.asarray(part).reshape(side, side, -1)


def _fitted(random: Random, part: Picture) -> Picture:
    if len(part) == SIDE:
        return part
    return resize(part, SIDE, cv2.INTER_AREA if len(part) > SIDE and chance(random, 0.5) else cv2.INTER_CUBIC)


def _regraded(random: Random, scene: Picture) -> Picture:
    order = random.permutation(3) if chance(random, 0.3) else np.arange(3)
    saturation = random.uniform(-0.5, 0.8) * chance(random, 0.4)
    scene = mix(scene, (np.eye(3) + saturation * (np.eye(3) - _LUMA)) @ np.eye(3)[order])
    if chance(random, 0.4):
        gains = np.diag(np.exp(random.normal(0, log_uniform(random, 0.08, 0.45), 3)))
        scene = mix(scene.clip(1e-4, 1) ** log_uniform(random, 0.6, 1.7), gains)
    return scene
