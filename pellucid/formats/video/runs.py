"""Coding a restored clip in runs of frames, each as coarsely as keeps it no worse than the input.

Each run has an encoder of its own and begins with a key frame, so it can be coded again until it passes.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import av
import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.lazy import run_length
from pellucid.formats.tolerance import Tolerance, allowance, errors
from pellucid.formats.video.clip import Clip
from pellucid.formats.video.encoders import decoder_for
from pellucid.formats.video.pixels import Pixels

#: A frame by its number, as the encoder takes it.
FrameAt = Callable[[int], av.VideoFrame]

# Settings are tried on this many frames, before all of a run is coded with one.
_EXCERPT = 4
# One frame may get this many times the error that is affordable in general.
_WORST_OVER_TYPICAL = 2
# In squared levels. Below this, files grow fast and nothing is seen.
_LEAST_AFFORDABLE = 1 / 4
# At this strain, a region that was not changed is wrong by a level. Less is not worth another codec.
_SPOILT = 4
# What each run's encoder takes from the stream's own.
_COPIED = (
    *("height", "width", "pix_fmt", "time_base", "framerate", "sample_aspect_ratio", "field_order", "flags"),
    *("color_primaries", "color_trc", "colorspace", "color_range"),
)


@dataclass(frozen=True)
class Source:
    """A result's frames, and those that it was made from."""

    restored: FrameAt
    given: FrameAt
    #: The RMS error that is expected in some frames, in the units of their planes.
    error_in: Callable[[slice], float | None]


@dataclass(frozen=True)
class _Attempt:
    packets: list[Any]
    #: The greatest of any frame. It passes up to 1.
    strain: float
    #: The frame that needs the finest setting.
    hardest: int
    #: Whether it also keeps the gain.
    passes: bool


def coded_runs(
    clip: Clip, source: Source, like: Any, ladder: Sequence[dict[str, str]], on_spoilt: Callable[[], object]
) -> Iterator[Any]:
    """Packets for a stream whose encoder is `like`. `on_spoilt` is told if the finest is too coarse."""
    count = len(clip.times)
    runs = math.ceil(count / run_length(like.height * like.width))
    for start, stop in itertools.pairwise(count * number // runs for number in range(runs + 1)):
        best = _Run(clip, source, like, range(start, stop)).best(ladder)
        if best.strain > _SPOILT:
            on_spoilt()
        # An encoder that reorders frames guesses the times before its first, which here are known.
        early = [each for each in best.packets if each.dts is not None and each.dts < clip.times[start]]
        for packet, time in zip(early, clip.times[start - len(early) : start] if start else [], strict=False):
            packet.dts = time
        yield from best.packets


class _Run:
    def __init__(self, clip: Clip, source: Source, like: Any, numbers: range) -> None:
        self._clip, self._source, self._like, self._numbers = clip, source, like, numbers
        self._pixels = Pixels(like.pix_fmt, 0, False)
        self._allowed = {
            number: [*map(allowance, *(self._planes(at(number)) for at in (source.restored, source.given)))]
            for number in numbers
        }
        expected = source.error_in(slice(numbers.start, numbers.stop))
        self._tolerance = Tolerance(2 ** (self._pixels.bits - 8), expected)

    def best(self, ladder: Sequence[dict[str, str]]) -> _Attempt:
        """With the coarsest options that pass, or else the finest."""
        hardest, rung, top = self._numbers[len(self._numbers) // 2], -1, len(ladder) - 1
        while True:
            excerpt = self._numbers[max(hardest - self._numbers.start + 1 - _EXCERPT, 0) :][:_EXCERPT]
            rung = self._coarsest(ladder, rung + 1, excerpt)
            attempt = self._attempt(ladder[rung], self._numbers)
            if attempt.passes or rung == top:
                return attempt
            hardest = attempt.hardest

    def _coarsest(self, ladder: Sequence[dict[str, str]], lowest: int, excerpt: range) -> int:
        return bisect.bisect_left(
            ladder[:-1], True, lowest, key=lambda own: self._attempt(own, excerpt).passes
        )

    def _attempt(self, options: dict[str, str], numbers: range) -> _Attempt:
        encoder, packets, waiting = self._encoder(options), [], dict[int, av.VideoFrame]()
        decoder = decoder_for(self._clip, encoder)
        outcomes = []

        def judge(packet: Any) -> None:
            for frame in decoder.decode(packet):
                number = next(iter(waiting))
                outcomes.append((*self._strains(number, frame, waiting.pop(number)), number))

        for number in (*numbers, None):  # None flushes the encoder.
            if number is not None:
                waiting[number] = self._source.restored(number)
            for packet in encoder.encode(None if number is None else waiting[number]):
                packets.append(packet)
                judge(packet)
        judge(None)
        worst, hardest = max(
            (max(strain, cost / _WORST_OVER_TYPICAL), number) for strain, cost, number in outcomes
        )
        keeps_gain = np.mean([cost for _, cost, _ in outcomes]) <= 1
        return _Attempt(packets, max(outcomes)[0], hardest, bool(worst <= 1 and keeps_gain))

    def _strains(self, number: int, written: av.VideoFrame, restored: av.VideoFrame) -> tuple[float, float]:
        """A frame's strain, and its mean error over that which keeps the gain."""
        planes, tolerance = self._planes(restored), self._tolerance
        found = [*map(errors, self._planes(written), planes)]
        mean = np.average([each[0].mean() for each in found], weights=[plane.size for plane in planes])
        cost = mean / max(tolerance.affordable, _LEAST_AFFORDABLE * tolerance.level**2)
        return max(map(tolerance.strain, found, self._allowed[number])), float(cost)

    def _planes(self, frame: av.VideoFrame) -> list[Array]:
        """Without alpha, each as (Y, X, channels)."""
        if self._pixels.steps:
            return [plane[..., None] for plane in self._pixels.planes(frame)[:3]]
        return [self._pixels.samples(frame)[..., :3]]

    def _encoder(self, options: dict[str, str]) -> Any:
        encoder: Any = av.CodecContext.create(self._like.codec, "w")
        for name in _COPIED:
            if (value := getattr(self._like, name)) is not None:
                setattr(encoder, name, value)
        encoder.options = dict(options)
        encoder.open()
        return encoder
