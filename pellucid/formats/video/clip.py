"""What is remembered of a clip between reading and writing it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import File
from pellucid.formats.streams import lent
from pellucid.formats.video.pixels import Pixels
from pellucid.formats.video.timeline import Timeline

# The container is always named: left to guess, FFmpeg would follow a playlist to other files and hosts.
CONTAINERS = {"mkv": "matroska", "webm": "webm", "y4m": "yuv4mpegpipe", "wmv": "asf"}
PROGRESSIVE = 1
# Or Matroska would draw its identifiers at random, and MXF refuse most frame rates.
_OPTIONS = {"fflags": "+bitexact", "strict": "unofficial"}
# MP4 has a box for each of these. Any other tag makes it keep all as a phone does.
_PLAIN_TAGS = {
    *["title", "artist", "album", "date", "comment", "genre", "copyright", "description", "creation_time"]
}
# Before version 19, PyAV must be told not to fail on a tag that is not UTF-8.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
_NO_PICTURES = Disposition.attached_pic | Disposition.timed_thumbnails | Disposition.dependent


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
    #: FFmpeg's code: 0 is unstated, 1 progressive, and the rest interlaced.
    field_order: int
    stream_tags: Mapping[str, str]
    #: The container's four letters for the codec, and the codec's name for its profile.
    tag: str = ""
    profile: str = ""
    is_lossless: bool = False
    #: FFmpeg's side data that tells of HDR10's display and light levels.
    light: Mapping[str, bytes] = field(default_factory=dict)
    #: FFmpeg's name for where the chroma samples lie.
    siting: str = ""
    #: Which of its file's picture streams it is.
    track: int = 0
    #: Each frame's stamp in the input, which may be damaged or absent.
    stamps: Sequence[int | None] = ()
    timeline: Timeline = field(default_factory=Timeline)
    #: The time on the timeline, in seconds, from which `times` count.
    origin: Fraction = Fraction(0)
    #: How long the last frame is shown, in `time_base`. 0 is as long as the one before it.
    last_length: int = 0
    #: Where frames are repeated to keep time: for each of `times`, the number of the frame that is shown.
    repeated: Sequence[int] = ()

    @property
    def lengths(self) -> list[int]:
        """How long each frame is shown, in `time_base`."""
        steps = [later - earlier for earlier, later in pairwise(self.times)]
        return [*steps, self.last_length or (steps[-1] if steps else round(1 / self.rate / self.time_base))]

    def frame_shown(self, number: int) -> int:
        """The number of the frame that is shown at `times[number]`."""
        return self.repeated[number] if self.repeated else number

    @property
    def has_fields(self) -> bool:
        return self.field_order > PROGRESSIVE


def open_clip(file: File, format: str) -> InputContainer:
    options, name = {"protocol_whitelist": "none"}, CONTAINERS.get(format, format)
    own: File = lent(file)
    container: InputContainer = av.open(own, "r", name, container_options=options, **_ANY_TAGS)
    return container


def size_of(stream: av.VideoStream) -> tuple[int, int]:
    return stream.codec_context.height, stream.codec_context.width


def rate_of(stream: av.VideoStream) -> Fraction:
    return Fraction(stream.guessed_rate or stream.average_rate or 25)


def muxer_options(target: str, tags: Mapping[str, str], *, states_colour: bool) -> dict[str, str]:
    flags = ["use_metadata_tags"] * bool(tags.keys() - _PLAIN_TAGS) + ["write_colr"] * states_colour
    return _OPTIONS | ({"movflags": "+".join(flags)} if target in ("mp4", "mov") and flags else {})


def picture_streams(container: InputContainer) -> list[av.VideoStream]:
    """Covers, thumbnails and enhancement layers are not among them."""
    found = [
        stream
        for stream in container.streams.video
        if stream.codec_context is not None and not stream.disposition & _NO_PICTURES
    ]
    if not found:
        raise UnsupportedFormatError("The clip has no picture that can be decoded. Convert it to H.264.")
    # A broadcast's tables may announce a stream of which nothing was recorded.
    return [stream for stream in found if stream.codec_context.width] or found[:1]


def picture_stream(container: InputContainer, track: int = 0) -> av.VideoStream:
    return picture_streams(container)[track]


def decoder_of(stream: av.VideoStream) -> Any:
    """Only libvpx decodes the alpha that WebM keeps beside VP8 and VP9."""
    name = {"vp8": "libvpx", "vp9": "libvpx-vp9"}.get(stream.codec_context.codec.canonical_name)
    has_alpha = any(key.lower() == "alpha_mode" and value == "1" for key, value in stream.metadata.items())
    return av.CodecContext.create(name, "r") if name and has_alpha else stream.codec_context
