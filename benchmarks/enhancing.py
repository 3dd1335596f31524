"""What the suites of `sharpen`, `upscale`, `develop` and `photo` share."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

import pellucid
from benchmarks.harness import Data, Figure, race, speed_figure
from pellucid import Result
from scenes.blurs import as_bytes
from scenes.measures import NINETY_PERCENT, Array, Check
from scenes.noises import add_noise


def picture_at(path: Path) -> Array:
    return np.asarray(Image.open(path).convert("RGB"))


def coverage_figure(case: str, results: Sequence[Result], truths: Sequence[Array]) -> Figure:
    pairs = zip(results, truths, strict=True)
    shares = [
        np.mean(np.abs(each.image - truth) <= NINETY_PERCENT * np.asarray(each.uncertainty))
        for each, truth in pairs
    ]
    share, spread = float(np.mean(shares)), f"each from {min(shares):.0%} to {max(shares):.0%}"
    return Figure(
        f"{case}, covered", f"{share:.1%}", spread, "82 to 95%", [Check("covered", share, 0.82, 0.95)]
    )


def tiled(data: Data, shape: tuple[int, int]) -> Array:
    """A large picture of mirrored photographs."""
    strip = np.hstack([each[:300, :400] for each in data.pictures("kodak").images])
    return np.pad(strip, [(0, shape[0]), (0, shape[1]), (0, 0)], "symmetric")[: shape[0], : shape[1]]


def against_non_local_means(case: str, picture: Array, method: str) -> Figure:
    noisy = as_bytes(add_noise(picture, 4))
    runners = {
        "own": lambda: pellucid.run(noisy, [{"method": method}]),
        "peer": lambda: cv2.fastNlMeansDenoisingColored(noisy, None, 10, 10, 7, 21),
    }
    times = race(runners, 1)
    return speed_figure(case, times["own"], "OpenCV NLM", times["peer"], 1)
