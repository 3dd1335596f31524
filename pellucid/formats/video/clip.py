"""What is remembered of a clip between reading and writing it."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import av
from av.container import InputContainer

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
    file.seek(0)
    options = {"protocol_whitelist": "none"}
    return av.open(
        file, "r", CONTAINERS.get(format, format), container_options=options, metadata_errors="replace"
    )
