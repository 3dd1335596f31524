"""A clip's frames by number: found by their time stamps where those can be trusted, and else by counting."""

import bisect
import copy
import itertools
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial

import av

from pellucid.errors import InvalidInputError
from pellucid.formats.contents import Array, File
from pellucid.formats.video.clip import decoder_of, open_clip, picture_stream
from pellucid.formats.video.cropping import cropper
from pellucid.formats.video.timeline import Packets

_SEEKABLE = ("mp4", "mov", "mkv", "webm", "mpegts", "y4m", "mxf", "dv")
_CHECKED_FRAMES = 12
# Up to this many frames ahead, decoding on is about as quick as seeking.
_NEAR = 48
# A seek may land after the frame, in a transport stream by a whole group of pictures.
_FIRST_STEP_BACK = 16


def decode(file: File, format: str, track: int, since: int | None = None) -> Generator[av.VideoFrame]:
    """From the start, or from about the key frame before a time stamp."""
    with open_clip(file, format) as container:
        stream = picture_stream(container, track)
        stream.codec_context.thread_type = "AUTO"
        if since is not None:
            container.seek(since, stream=stream)
        decoder, shown = decoder_of(stream), cropper(file, format, stream)
        for packet in container.demux(stream):
            try:
                yield from map(shown, decoder.decode(packet))
            except av.InvalidDataError:
                # A last frame that is cut short is told of elsewhere.
                if packet.size and (packet.pos or 0) + packet.size < (container.size or 0):
                    raise


def check_frame_size(frame: av.VideoFrame, first: av.VideoFrame, index: int) -> None:
    if (frame.height, frame.width) != (first.height, first.width):
        raise InvalidInputError(
            f"The clip's frames have different sizes: the first is {first.height} x {first.width} and frame "
            f"{index + 1} is {frame.height} x {frame.width}. Cut it there."
        )


class Frames:
    """It keeps the frames that were last asked for, since the next request mostly overlaps them."""

    def __init__(self, file: File, format: str, track: int, first: av.VideoFrame, packets: Packets) -> None:
        self._decode, self._first = partial(decode, file, format, track), first
        known = sorted({stamp for stamp in packets.shown if stamp is not None})
        self._times = [stamp for stamp in known if stamp >= (first.pts or 0)]
        with closing(decode(file, format, track)) as frames:
            #: One for each frame.
            self.stamps = [frame.pts for frame in itertools.islice(frames, _CHECKED_FRAMES)]
            is_told = self.stamps == self._times[:_CHECKED_FRAMES] and packets.order_is_told()
            is_told &= format in _SEEKABLE
            self.stamps = [*self._times] if is_told else self.stamps + [frame.pts for frame in frames]
        self._can_seek = format in _SEEKABLE and self.stamps == self._times
        self._running: Iterator[av.VideoFrame] | None = None
        self._next = 0
        self._kept: dict[int, list[Array]] = {}
        self._convert: object = None

    def twin(self) -> "Frames":
        """With a decoder of its own. Call it before anything is read."""
        return copy.copy(self)

    def run(self, span: slice, convert: Callable[[av.VideoFrame], list[Array]]) -> list[list[Array]]:
        """What `convert` makes of each of these frames."""
        numbers = range(span.start, span.stop)
        same = self._kept.items() if convert is self._convert else ()
        self._kept, self._convert = {number: arrays for number, arrays in same if number in numbers}, convert
        del same
        for number in numbers:
            if number not in self._kept:
                self._kept[number] = convert(self._frame(number))
        return [self._kept[number] for number in numbers]

    def _frame(self, number: int) -> av.VideoFrame:
        if self._running is None or number < self._next or (self._can_seek and number > self._next + _NEAR):
            self._running, self._next = self._from(number)
        frame = next(itertools.islice(self._running, number - self._next, None), None)
        self._next = number + 1
        if frame is None:
            raise EOFError
        check_frame_size(frame, self._first, number)
        return frame

    def _from(self, number: int) -> tuple[Iterator[av.VideoFrame], int]:
        """Frames in order from one that is no later than this, and its number."""
        if not self._can_seek:
            return self._decode(), 0
        back = 0
        while back < number:
            frames = self._decode(self._times[number - back])
            key = next((frame for frame in frames if frame.key_frame and frame.pts is not None), None)
            if key is not None and (start := bisect.bisect_left(self._times, key.pts or 0)) <= number:
                return self._on_time(itertools.chain([key], frames), start), start
            back = 4 * back or _FIRST_STEP_BACK
        return self._on_time(self._decode(), 0), 0

    def _on_time(self, frames: Iterator[av.VideoFrame], start: int) -> Iterator[av.VideoFrame]:
        """One for each time stamp. As in a player, a neighbour stands in for a packet that gives no frame."""
        frame = None
        for frame in frames:
            while start < len(self._times) and self._times[start] <= (frame.pts or 0):
                start += 1
                yield frame
        if frame is not None:
            yield from itertools.repeat(frame, min(len(self._times) - start, _CHECKED_FRAMES))
