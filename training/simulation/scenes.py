"""Clean scenes, cut from photographs and from generated pictures."""

from collections.abc import Mapping
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from training.simulation import drawings
from training.simulation.operations import (
    Picture,
    Random,
    as_floats,
    blur,
    chance,
    grey,
    log_uniform,
    pick,
    resize,
)

#: The side of a scene. The network is told how quiet all of it gets, and trained on parts of it.
SIDE = 224

_SUFFIXES = {".webp", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"}
_GENERATED = {
    "texture": drawings.TEXTURES,
    "page": drawings.PAGES,
    "specimen": drawings.SPECIMENS,
    "section": drawings.SECTIONS,
}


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

    def draw(self, random: Random, subjects: Mapping[str, float], zoom: float, is_grey: bool) -> Picture:
        """A scene of one of these subjects, enlarged `zoom` times where the picture is large enough."""
        subject = pick(random, subjects)
        pictures = self._pictures[subject]
        scene = _cut(random, pictures[random.integers(len(pictures))], zoom)
        if subject == "specimen":
            scene = scene[..., random.permutation(3)[: 1 if is_grey else 3]]
        elif subject != "page":
            scene = _regraded(random, scene)
        return np.ascontiguousarray(grey(scene) if is_grey else scene).clip(0, 1)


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


def _cut(random: Random, picture: Picture, zoom: float) -> Picture:
    side = min(round(SIDE / zoom), *picture.shape[:2])
    top, left = (random.integers(length - side + 1) for length in picture.shape[:2])
    part = np.rot90(picture[top : top + side, left : left + side], int(random.integers(4)))
    part = np.ascontiguousarray(part[:, ::-1] if chance(random, 0.5) else part)
    if side == SIDE:
        return part
    return resize(part, SIDE, cv2.INTER_AREA if side > SIDE and chance(random, 0.5) else cv2.INTER_CUBIC)


def _regraded(random: Random, scene: Picture) -> Picture:
    if chance(random, 0.3):
        scene = np.ascontiguousarray(scene[..., random.permutation(3)])
    if chance(random, 0.4):
        scene = scene + random.uniform(-0.5, 0.8) * (scene - grey(scene))
    if chance(random, 0.4):
        gains = np.exp(random.normal(0, 0.15, 3)).astype(np.float32)
        scene = scene.clip(1e-4, 1) ** log_uniform(random, 0.6, 1.7) * gains
    return scene
