"""Coding sound anew, with silence wherever its stamps leave a gap."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from pellucid.errors import InvalidParameterError

# In seconds. Stamps are rounded, so a smaller gap or overlap is none.
_NO_GAP = Fraction(1, 50)
# In seconds: the longest gap that is filled where a stamp could state it, and where none can.
_LONGEST_FILLED, _LONGEST_SILENCE = 10, 3600
_SILENT_SAMPLES = 4096


class Recoder:
    """Times are in seconds of the new file."""

    def __init__(self, stream: Any, *, is_stamped: bool, end: Fraction | None = None) -> None:
        """Without stamps, sound begins at 0. With an `end`, it is cut or filled to that length."""
        self._stream, self._is_stamped, self._rate = stream, is_stamped, stream.codec_context.rate
        self._format, self._layout = stream.codec_context.format.name, stream.codec_context.layout.name
        self._end = None if end is None else round(end * self._rate)
        self._written: int | None = None if is_stamped else 0
        self._resampler: Any = None
        self._kind: tuple[object, ...] = ()
        #: How many seconds fell before the new file's start, or after its end.
        self.cut = 0.0

    def code(self, sound: av.AudioFrame, time: Fraction | None) -> Iterator[Any]:
        # Recordings that were joined may differ in these.
        if (kind := (sound.format.name, sound.layout.name, sound.rate)) != self._kind:
            yield from self._resampled(None)
            self._kind = kind
            self._resampler = av.AudioResampler(self._format, self._layout, self._rate)
        if self._written is None:
            self._written = round((time or 0) * self._rate)
        gap = 0 if time is None else time - Fraction(self._written, self._rate)
        least = _NO_GAP if self._written else 0
        if gap > _LONGEST_FILLED and self._is_stamped:
            self._written += round(gap * self._rate)
        elif gap > least:
            yield from self._silence(round(gap * self._rate))
        yield from self._resampled(sound, round(-gap * self._rate) if gap < -least else 0)

    def finish(self) -> Iterator[Any]:
        yield from self._resampled(None)
        if self._end is not None:
            yield from self._silence(self._end - (self._written or 0))
        yield from self._stream.encode(None)

    def _resampled(self, sound: av.AudioFrame | None, skipped: int = 0) -> Iterator[Any]:
        if sound is not None:
            sound.pts = None
        for each in self._resampler.resample(sound) if self._resampler else ():
            room = each.samples if self._end is None else self._end - (self._written or 0)
            kept = max(min(each.samples - skipped, room), 0)
            self.cut += (each.samples - kept) / self._rate if not self._written or kept == room else 0
            if kept:
                yield from self._coded(each if kept == each.samples else self._part(each, skipped, kept))
            skipped = max(skipped - each.samples, 0)

    def _part(self, sound: av.AudioFrame, start: int, count: int) -> av.AudioFrame:
        part = self._silent(count)
        size = sound.format.bytes * (1 if sound.format.is_planar else sound.layout.nb_channels)
        for plane, source in zip(part.planes, sound.planes, strict=True):
            memoryview(plane)[: count * size] = bytes(source)[start * size :][: count * size]
        return part

    def _silence(self, count: int) -> Iterator[Any]:
        if self._end is not None:
            count = min(count, self._end - (self._written or 0))
        elif count > _LONGEST_SILENCE * self._rate:
            raise InvalidParameterError(
                "The sound has a gap of over an hour, which this format cannot state. Choose mkv."
            )
        for done in range(0, count, _SILENT_SAMPLES):
            yield from self._coded(self._silent(min(count - done, _SILENT_SAMPLES)))

    def _silent(self, count: int) -> av.AudioFrame:
        sound = av.AudioFrame(self._format, self._layout, count)
        sound.sample_rate = self._rate
        for plane in sound.planes:
            plane.update(bytes(plane.buffer_size))
        return sound

    def _coded(self, sound: av.AudioFrame) -> Iterator[Any]:
        sound.time_base, sound.pts = Fraction(1, self._rate), self._written
        self._written = (self._written or 0) + sound.samples
        yield from self._stream.encode(sound)
