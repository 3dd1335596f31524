"""Choosing how finely a lossy format codes: no finer than it takes to keep what was gained."""

from collections.abc import Callable
from functools import cache
from numbers import Integral

import numpy as np

from pellucid.errors import InvalidParameterError
from pellucid.formats.contents import Array
from pellucid.formats.samples import as_frames, plain, white_of
from pellucid.image import Image

BEST = 100
_LEAST_CHOSEN = 30
# A coder's error is independent of the result's own, so this share of that one's square costs 0.2 dB.
_ALLOWED_SHARE = 10 ** (0.2 / 10) - 1
# Trials are made on a patchwork of tiles, which lie on every codec's grid. Their rims are not judged.
_TILE, _TILES_A_SIDE, _RIM = 64, 8, 4
# Each run of a clip costs a key frame, and its packets wait in memory.
_RUN_PIXELS, _SHORTEST_RUN, _LONGEST_RUN = 200_000_000, 24, 120

#: Samples as they come back from being coded at a quality.
Recode = Callable[[Array, int], Array]


def check_quality(quality: object) -> None:
    is_whole = isinstance(quality, Integral) and not isinstance(quality, bool)
    if quality is not None and not (is_whole and quality in range(1, BEST + 1)):
        raise InvalidParameterError(
            f"quality is {str(quality)[:40]!r}, but must be a whole number from 1 to 100."
        )


def allowed_error(image: Image) -> float | None:
    """The mean squared error that coding may add to a result. None for what is no result."""
    if (rms := image.metadata.get("rms")) is None:
        return None
    allowed = float(_ALLOWED_SHARE * (rms["error"] or 0) ** 2)
    change = float(rms["change"]) ** 2
    # Coding never changes more than restoring did, except by one level in 255, which nobody sees.
    unseen = float(white_of(image) / 255) ** 2
    return allowed if 0 < allowed < change else max(change * bool(allowed), unseen)


def lowest_quality(error_at: Callable[[int], float], allowed: float, best: int = BEST) -> int:
    """Where even the best adds more than is allowed, the lowest that costs no more beyond that."""
    error_at = cache(error_at)
    limit, low, high = allowed + error_at(best) * (error_at(best) > allowed), _LEAST_CHOSEN, best
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if error_at(middle) <= limit else (middle + 1, high)
    return high


def choose_quality(image: Image, recode: Recode, usual: int, best: int = BEST) -> int:
    """The one that was asked for, or else the lowest for a result, and the `usual` one for anything else."""
    allowed = allowed_error(image)
    if "quality" in image.metadata or allowed is None:
        return int(image.metadata.get("quality", usual))
    tiles = Patchwork.of(image)
    return lowest_quality(lambda quality: tiles.error(recode(tiles.samples, quality)), allowed, best)


class Patchwork:
    """Tiles from all over a frame, which has Y and X first. `steps` says how much coarser a plane is."""

    def __init__(self, frame: Array, steps: tuple[int, int] = (1, 1)) -> None:
        places, judged = zip(*map(_lines, frame.shape[:2], steps), strict=True)
        self.samples, self._judged = plain(frame[np.ix_(*places)]), np.ix_(*judged)

    @classmethod
    def of(cls, image: Image) -> "Patchwork":
        frames = as_frames(image)
        return cls(frames[len(frames) // 2])

    def error(self, recoded: Array) -> float:
        difference = recoded.reshape(self.samples.shape).astype(np.float32) - self.samples
        return float(np.square(difference[self._judged]).mean())


def _lines(length: int, step: int) -> tuple[Array, Array]:
    """The rows or columns to take, and which of those to judge."""
    tile = _TILE // step
    if length // tile <= _TILES_A_SIDE:
        return np.arange(length), np.arange(length)
    starts = tile * ((np.arange(_TILES_A_SIDE) + 0.5) * (length // tile) // _TILES_A_SIDE).astype(int)
    inner = np.arange(_RIM // step, tile - _RIM // step)
    return np.add.outer(starts, np.arange(tile)).ravel(), np.add.outer(
        tile * np.arange(len(starts)), inner
    ).ravel()


def run_length(pixels: int) -> int:
    """How many frames of a clip are coded at one quality. Its writer may ask again for any of the last run."""
    return min(max(_RUN_PIXELS // pixels, _SHORTEST_RUN), _LONGEST_RUN)
