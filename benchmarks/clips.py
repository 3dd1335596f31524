"""Clips with known truth: a photograph that pans, and things that move over one."""

import itertools
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np
from skimage import data as samples

from scenes.measures import Array

Planes = list[Array]


def _moved(picture: Array, y: float, x: float, height: int, width: int) -> Array:
    shift = np.array([[1, 0, x], [0, 1, y]], np.float64)
    flags = cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
    return np.asarray(
        cv2.warpAffine(picture, shift, (width, height), flags=flags, borderMode=cv2.BORDER_REFLECT)
    )


def _backdrop() -> Array:
    """Six photographs side by side, at their own sharpness."""
    pictures = [samples.coffee(), samples.astronaut(), samples.rocket(), samples.chelsea()]
    pictures += [samples.immunohistochemistry(), samples.hubble_deep_field()]
    cells = [np.pad(each, [(0, 200), (0, 200), (0, 0)], "symmetric")[:400, :500] for each in pictures]
    return np.vstack([np.hstack(cells[:3]), np.hstack(cells[3:])]).astype(np.float32)


def scene(kind: str, count: int, height: int, width: int) -> Iterator[Planes]:
    """Frames of `pan` or `objects`, as the unrounded planes of limited-range YUV 4:2:0."""
    backdrop, thing = _backdrop(), samples.astronaut().astype(np.float32)
    y, x = np.mgrid[:height, :width].astype(np.float32)
    for time in range(count):
        down, across = time * np.array([0.6, 1.7]) * (kind == "pan")
        frame = _moved(backdrop, down, across, height, width)
        for place, speed in [
            ((0.3, 0.2), (0.7, 3.3)),
            ((0.7, 0.5), (-1.4, -0.8)),
            ((0.4, 0.85), (2.2, -4.6)),
        ]:
            if kind == "objects":
                down, across = np.multiply(place, (height, width)) + time * np.array(speed)
                cover = np.clip(height / 6 - np.hypot(y - down, x - across), 0, 1)[..., None]
                frame += cover * (_moved(thing, 200 - down, 240 - across, height, width) - frame)
        luma, red, blue = np.moveaxis(cv2.cvtColor(frame.clip(0, 255) / 255, cv2.COLOR_RGB2YCrCb), -1, 0)
        halved = [
            cv2.resize(part, (width // 2, height // 2), interpolation=cv2.INTER_AREA) for part in (blue, red)
        ]
        yield [16 + 219 * luma, *(16 + 224 * part for part in halved)]


def write_clip(path: Path, frames: Iterator[Planes], sigma: float, codec: str, **options: str) -> None:
    """With white noise added to every plane."""
    random = np.random.default_rng(0)
    with av.open(str(path), "w") as container:
        stream: Any = container.add_stream(codec, Fraction(30), dict(options))
        for index, planes in enumerate(frames):
            flat = np.concatenate([plane.ravel() for plane in planes])
            flat += sigma * random.standard_normal(len(flat), np.float32)
            codes = np.rint(flat).clip(0, 255).astype(np.uint8).reshape(-1, planes[0].shape[1])
            if not index:
                stream.codec_context.height, stream.codec_context.width = planes[0].shape
            container.mux(stream.encode(av.VideoFrame.from_ndarray(codes, "yuv420p")))
        container.mux(stream.encode(None))


def _errors(path: Path, truth: Iterator[Planes]) -> Iterator[Array]:
    with av.open(str(path)) as container:
        for frame, planes in zip(container.decode(video=0), truth, strict=True):
            yield frame.to_ndarray().ravel() - np.concatenate([*map(np.ravel, planes)])


def frame_errors(path: Path, truth: Iterator[Planes]) -> Array:
    """Each frame's mean squared error over all its planes' samples."""
    return np.array([np.mean(np.square(error)) for error in _errors(path, truth)])


def flicker(path: Path, truth: Iterator[Planes]) -> float:
    """The greatest RMS change of the error from one frame to the next."""
    pairs = itertools.pairwise(_errors(path, truth))
    return max(float(np.sqrt(np.mean(np.square(after - before)))) for before, after in pairs)
