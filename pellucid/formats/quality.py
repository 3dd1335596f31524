"""Choosing how finely a lossy format codes: no finer than it takes to keep what was gained."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pellucid.errors import InvalidParameterError
from pellucid.formats.before import before_of
from pellucid.formats.contents import Array
from pellucid.formats.lazy import LazyImage
from pellucid.formats.lossless import stays_lossless
from pellucid.formats.samples import as_frames, plain
from pellucid.formats.tolerance import Tolerance
from pellucid.formats.trials import Block, Subject
from pellucid.image import Image

BEST = 100
# Those that are chosen from. Each makes a file about a tenth larger than the last.
_CHOSEN = (30, 40, 50, 60, 68, 75, 80, 84, 87, 90, 92, 94, 96, 97, 98, 99, 100)
# The worst region may get this many times the error that is affordable in general, which costs 2 dB.
_WORST_OVER_TYPICAL = 12
_FLOAT_LEVEL = 1 / 1023

Setting = TypeVar("Setting")


def check_quality(quality: object) -> None:
    is_whole = isinstance(quality, Integral) and not isinstance(quality, bool)
    if quality is not None and not (is_whole and quality in range(1, BEST + 1)):
        raise InvalidParameterError(
            f"quality is {str(quality)[:40]!r}, but must be a whole number from 1 to 100."
        )


@dataclass(frozen=True)
class Coder(Generic[Setting]):
    """A lossy codec."""

    #: From samples as (frames, Y, X, channels).
    encode: Callable[[Array, Setting], bytes]
    decode: Callable[[bytes], Array]
    #: Each runs from coarse to fine. What the first one's last loses is taken to be unavoidable.
    ladders: Sequence[Sequence[Setting]]
    #: The setting that loses nothing, if there is one.
    exact: Setting | None = None
    #: Whether the ladder with the fewest bytes is taken, and not the first that will do.
    weighs_ladders: bool = False


def qualities(best: int = BEST) -> list[int]:
    return [quality for quality in _CHOSEN if quality <= best]


class Grade(NamedTuple):
    """A setting of WebP, AVIF, HEIC or JPEG XL."""

    quality: int
    #: Whether colour is coded in a costlier way that loses less of it.
    spares_colour: bool = False


def grades(best: int = BEST) -> list[list[Grade]]:
    """A ladder for each way of coding colour."""
    return [[Grade(quality, spares) for quality in qualities(best)] for spares in (False, True)]


def coded_as_asked(image: Image, coder: Coder[Grade], usual: int, *, is_exact: bool = False) -> bytes:
    """At the quality that was named. Else without loss if the image came so or `is_exact`, or as `coded`."""
    if "quality" in image.metadata:
        return coder.encode(as_frames(image), Grade(image.metadata["quality"]))
    if coder.exact is not None and (is_exact or stays_lossless(image)):
        return coder.encode(as_frames(image), coder.exact)
    return coded(image, coder, Grade(usual))


def coded(image: Image, coder: Coder[Setting], usual: Setting) -> bytes:
    """A result's frames in the fewest bytes that keep what was gained, and any other's as `usual`."""
    frames = as_frames(image)
    if (before := before_of(image)) is None:
        return coder.encode(frames, usual)
    last: dict[int, bytes] = {}

    def recoded(setting: Setting) -> Callable[[Block], Array]:
        last.clear()
        last[id(setting)] = data = coder.encode(frames, setting)
        return coder.decode(data).reshape(*frames.shape[:3], -1).__getitem__

    tolerance = Tolerance(_FLOAT_LEVEL if frames.dtype.kind == "f" else 1, before.error_in(slice(0, 1)))
    setting = _search(Subject(LazyImage.of(image), before.samples, tolerance), coder, recoded)
    return last.get(id(setting)) or coder.encode(frames, setting)


def setting_for(
    image: Image, coder: Coder[Setting], block: tuple[int, int], *, channels_are_frames: bool
) -> Setting:
    """As `coded` would take for a result, for a writer that codes pieces of this size each by itself."""
    before = before_of(image)
    assert before is not None
    restored, tolerance = before.restored or LazyImage.of(image), Tolerance(1, before.error_in(slice(0, 1)))
    subject = Subject(
        restored, before.samples, tolerance, block=block, channels_are_frames=channels_are_frames
    )

    def recoded(setting: Setting) -> Callable[[Block], Array]:
        return lambda block: coder.decode(coder.encode(plain(subject.read(block)[None]), setting))

    return _search(subject, coder, recoded)


def _search(
    subject: Subject, coder: Coder[Setting], recoded: Callable[[Setting], Callable[[Block], Array]]
) -> Setting:
    """Settings are tried on a patchwork, and the best is then judged on all that it really gives."""
    lowest = [0] * len(coder.ladders)
    for failures in itertools.count():
        if (found := _Trials(subject, coder).smallest(lowest)) is None:
            break
        ladder, rung = found
        setting, top = coder.ladders[ladder][rung], len(coder.ladders[ladder]) - 1
        if subject.is_small or subject.passes(recoded(setting)):
            return setting
        lowest[ladder] = min(rung + 2**failures, top) if rung < top else top + 1
    return coder.ladders[0][-1] if coder.exact is None else coder.exact


class _Trials(Generic[Setting]):
    def __init__(self, subject: Subject, coder: Coder[Setting]) -> None:
        self._coder, self._tolerance, self._patchwork = coder, subject.tolerance, subject.patchwork()
        limits = np.array([1, _WORST_OVER_TYPICAL]) * self._tolerance.affordable
        least = self._costs(self._trial(coder.ladders[0][-1])[1])
        # What even the finest setting loses is counted on top, if that alone is too much.
        self._limits = limits + least * (least > limits)

    def smallest(self, lowest: Sequence[int]) -> tuple[int, int] | None:
        """The ladder, and the rung from its `lowest` up, that will do in the fewest bytes."""
        found, fewest = None, math.inf
        for ladder in range(len(lowest)):
            low, high = lowest[ladder], len(self._coder.ladders[ladder])
            while low < high:
                rung = (low + high) // 2
                size, errors = self._trial(self._coder.ladders[ladder][rung])
                if not self._will_do(errors):
                    low = high if size >= fewest else rung + 1
                    continue
                high = rung
                if size < fewest:
                    found, fewest = (ladder, rung), size
            if found and not self._coder.weighs_ladders:
                break
        return found

    def _trial(self, setting: Setting) -> tuple[int, Array]:
        data = self._coder.encode(self._patchwork.samples, setting)
        return len(data), self._patchwork.errors(self._coder.decode(data))

    def _will_do(self, errors: Array) -> bool:
        is_cheap = bool((self._costs(errors) <= self._limits).all())
        return is_cheap and self._tolerance.strain(errors, self._patchwork.allowed) <= 1

    def _costs(self, errors: Array) -> Array:
        """The mean squared error of a sample: in general, and in the worst region."""
        return np.array([errors[0, self._patchwork.typical].mean(), errors[0].max()])
