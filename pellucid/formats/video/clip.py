"""What is remembered of a clip between reading and writing it."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import av
from av.container import InputContainer

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import File
from pellucid.formats.video.pixels import Pixels

# The container is always named: left to guess, FFmpeg would follow a playlist to other files and hosts.
CONTAINERS = {"mkv": "matroska", "webm": "webm", "y4m": "yuv4mpegpipe"}


@dataclass(frozen=True)
class Clip:
    codec: str
    pixels: Pixels
    #: H.273's codes for the primaries and the transfer function.
    colour: tuple[int, int]
    rate: Fraction
    time_base: Fraction
    #: When each frame is shown, in `time_base`.
    times: list[int]
    #: A pixel's width over its height.
    aspect: Fraction
    #: FFmpeg's code; 2 and above are interlaced.
    field_order: int
    stream_tags: Mapping[str, str]


def open_clip(file: File, format: str) -> InputContainer:
    options, name = {"protocol_whitelist": "none"}, CONTAINERS.get(format, format)
    return av.open(_Cursor(file), "r", name, container_options=options, metadata_errors="replace")


def picture_stream(container: InputContainer) -> av.VideoStream:
    cover = av.stream.Disposition.attached_pic
    stream = next((stream for stream in container.streams.video if not stream.disposition & cover), None)
    if stream is None or stream.codec_context is None:
        raise UnsupportedFormatError("The clip has no picture that can be decoded. Convert it to H.264.")
    return stream


class _Cursor:
    """A place of its own in a file, so that the picture and the sound can be read in turns."""

    def __init__(self, file: File) -> None:
        self._file, self._place = file, 0

    def read(self, count: int) -> bytes:
        self._file.seek(self._place)
        data = self._file.read(count)
        self._place += len(data)
        return data

    def seek(self, offset: int, whence: int = 0) -> int:
        self._file.seek(self._place)
        self._place = self._file.seek(offset, whence)
        return self._place

    def tell(self) -> int:
        return self._place
