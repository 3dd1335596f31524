"""Writing clips: with the input's codec where the container takes it, and with its sound."""

import heapq
import io
import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import InputContainer, OutputContainer

from pellucid.formats.contents import Array, File
from pellucid.formats.lazy import LazyImage
from pellucid.formats.pictures import durations_of, whole_ticks
from pellucid.formats.samples import as_frames, depth_of, length_of
from pellucid.formats.video.clip import CONTAINERS, Clip, open_clip
from pellucid.formats.video.pixels import Pixels
from pellucid.formats.video.regions import frame_planes
from pellucid.image import Image

_FINEST_QUANTISER = {"qmin": "1", "qmax": "2", "b": "400M"}
# Each codec's encoder, set so that its error stays near one grey level. The last five are lossless.
_ENCODERS: dict[str, tuple[str, dict[str, str]]] = {
    "h264": ("libx264", {"crf": "8", "preset": "veryfast"}),
    "hevc": ("libx265", {"crf": "8", "preset": "veryfast", "x265-params": "log-level=none"}),
    "vp9": ("libvpx-vp9", {"crf": "4", "b": "0", "cpu-used": "5", "row-mt": "1"}),
    "vp8": ("libvpx", {"crf": "4", "qmax": "8", "b": "400M", "cpu-used": "5"}),
    "prores": ("prores_ks", {}),
    **{name: (name, _FINEST_QUANTISER) for name in ("mpeg4", "mpeg2video", "mpeg1video", "mjpeg")},
    **{name: (name, {}) for name in ("ffv1", "rawvideo", "huffyuv", "utvideo", "png")},
}
# Or Matroska would draw its identifiers at random.
_REPEATABLE = {"fflags": "+bitexact"}
_DEFAULT_CODECS = {"webm": "vp9", "y4m": "rawvideo", "mpeg": "mpeg2video", "avi": "mpeg4"}
_SOUND_CODECS = {"webm": "libopus", "mpeg": "mp2", "avi": "pcm_s16le"}
# These have no time stamps, or no way to hold uneven ones.
_EVENLY_TIMED = ("y4m", "h264", "avi", "mpeg")
_BT709, _SRGB_TRANSFER, _LIMITED_RANGE, _FULL_RANGE = 1, 13, 1, 2


# FFmpeg keeps no list of what a transport stream takes.
_UNLISTED = (("mpegts", "h264"), ("mpegts", "hevc"))


class _Route(NamedTuple):
    """Where one of the input's other streams goes."""

    stream: Any
    recodes: bool


def write(image: Image, file: File) -> list[str]:
    return write_lazily(LazyImage.of(image), file)


def write_lazily(lazy: LazyImage, file: File) -> list[str]:
    image = lazy.image
    frames, target, warnings = as_frames(image), image.metadata["target"], list[str]()
    clip = _plan(image, frames, target, warnings)
    with ExitStack() as stack:
        output = stack.enter_context(av.open(file, "w", CONTAINERS.get(target, target), _REPEATABLE))
        output.metadata.update(image.metadata.get("text", {}))
        sources = [_coded(_picture_stream(output, clip, frames), clip, _frames(lazy, clip.pixels))]
        if "sound" in image.metadata and target not in ("y4m", "h264"):
            name, source = image.metadata["sound"]
            source = io.BytesIO(source) if isinstance(source, bytes) else source
            original = stack.enter_context(open_clip(source, name))
            sources.append(_copied(original, _other_streams(original, output, target, warnings)))
        for packet in heapq.merge(*sources, key=lambda packet: (packet.dts or 0) * packet.time_base):
            output.mux(packet)
    return warnings


def _plan(image: Image, frames: Array, target: str, warnings: list[str]) -> Clip:
    """The input's settings, changed only where they cannot be kept."""
    given: Clip | None = image.metadata.get("video")
    clip = given if given and len(given.times) == len(frames) else _new_clip(image, target)
    codec = (
        clip.codec
        if clip.codec in _ENCODERS and _takes(target, clip.codec)
        else _DEFAULT_CODECS.get(target, "h264")
    )
    if given and codec != given.codec:
        warnings.append(f"The clip was {given.codec}, and is now {codec}.")
    if image.metadata.get("stripped"):
        clip = replace(clip, stream_tags={})
    if "deinterlace" in image.metadata.get("methods", ()) or not clip.field_order:
        clip = replace(clip, field_order=0, pixels=replace(clip.pixels, is_interlaced=False))
    if target in _EVENLY_TIMED or codec.startswith("mpeg"):
        if np.ptp(durations_of(image)) > 1.5:  # Matroska rounds even times to milliseconds.
            warnings.append("The frames' uneven timing cannot be held: they are evenly spaced.")
            clip = replace(clip, rate=Fraction(1000 / np.mean(durations_of(image))).limit_denominator(1001))
        start = round(clip.times[0] * clip.time_base * clip.rate)
        clip = replace(clip, time_base=1 / clip.rate, times=list(range(start, start + len(frames))))
    name = _layout(image, frames, clip.pixels, codec, target)
    if image.alpha and Pixels(name, 0, False).channels < 4:
        warnings.append(f"{codec} cannot hold alpha: left out.")
    return replace(
        clip,
        codec=codec,
        pixels=replace(clip.pixels, name=name, is_full_range=clip.pixels.is_full_range or "yuvj" in name),
    )


def _takes(target: str, codec: str) -> bool:
    if target in ("y4m", "h264", "mpeg"):
        return codec == _DEFAULT_CODECS.get(target, "h264")
    with av.open(io.BytesIO(), "w", CONTAINERS.get(target, target)) as container:
        return bool({codec, _ENCODERS[codec][0]} & container.supported_codecs) or (target, codec) in _UNLISTED


def _new_clip(image: Image, target: str) -> Clip:
    durations = [max(duration, 1) for duration in durations_of(image)]
    rate = Fraction(1000 / np.mean(durations)).limit_denominator(1001)
    times = np.cumsum([0, *whole_ticks(durations, 1)[:-1]]).tolist()
    # Y4M cannot say which matrix it uses, and is taken for BT.601 unless it is tall.
    matrix = 2 if target == "y4m" and image.data.shape[str(image.axes).index("Y")] <= 576 else _BT709
    colour = image.metadata.get("cicp", (_BT709, _SRGB_TRANSFER))
    density = image.metadata.get("resolution")
    aspect = Fraction(density.y / density.x).limit_denominator(255) if density else Fraction(1)
    return Clip("", Pixels("yuv420p", matrix, False), colour, rate, Fraction(1, 1000), times, aspect, 0, {})


def _layout(image: Image, frames: Array, pixels: Pixels, codec: str, target: str) -> str:
    """The first pixel format that suits the encoder, and the samples' depth and size."""
    offered = [layout.name for layout in av.Codec(_ENCODERS[codec][0], "w").video_formats or ()]
    depth = "" if depth_of(image) == 8 else f"{depth_of(image)}le"
    for name in (pixels.name, f"yuv420p{depth}", f"yuv444p{depth}", f"yuvj420p{depth}"):
        candidate = replace(pixels, name=name)
        down, across = candidate.steps or (1, 1)
        is_whole = codec not in ("h264", "hevc") or not (frames.shape[1] % down or frames.shape[2] % across)
        is_offered = name in offered or (
            not offered and (target != "y4m" or name.startswith(("yuv", "gray")))
        )
        if is_offered and is_whole and candidate.bits == depth_of(image):
            return name
    raise ValueError(f"{codec} cannot hold these {depth_of(image)}-bit frames")


def _picture_stream(output: OutputContainer, clip: Clip, frames: Array) -> Any:
    encoder, options = _ENCODERS[clip.codec]
    if clip.field_order and clip.codec in ("h264", "mpeg2video", "mpeg4"):
        options = {**options, "flags": "+ildct+ilme"}
    stream: Any = output.add_stream(encoder, clip.rate, dict(options))
    stream.metadata.update(clip.stream_tags)
    context = stream.codec_context
    context.height, context.width = frames.shape[1:3]
    context.pix_fmt, context.sample_aspect_ratio = clip.pixels.name, clip.aspect
    stream.time_base = context.time_base = clip.time_base
    context.color_primaries, context.color_trc = clip.colour
    if clip.pixels.steps:
        context.colorspace = clip.pixels.matrix
        context.color_range = _FULL_RANGE if clip.pixels.is_full_range else _LIMITED_RANGE
    if clip.field_order:
        context.field_order = clip.field_order
    return stream


def _frames(lazy: LazyImage, pixels: Pixels) -> Iterator[av.VideoFrame]:
    """Straight from the planes, if they are laid out as the encoder wants them."""
    given: Clip | None = lazy.image.metadata.get("video")
    if lazy.planes and given and (given.pixels.steps, given.pixels.bits) == (pixels.steps, pixels.bits):
        return (pixels.frame_of(frame_planes(lazy.planes, number)) for number in range(lazy.shape[0]))
    return map(pixels.frame, lazy.bands("TZYXC", rows=length_of(lazy.image, "Y")))


def _coded(stream: Any, clip: Clip, frames: Iterator[av.VideoFrame]) -> Iterator[Any]:
    lengths = np.diff(clip.times).tolist()
    shown = dict(
        zip(
            clip.times,
            [*lengths, lengths[-1] if lengths else round(1 / clip.rate / clip.time_base)],
            strict=True,
        )
    )
    # None flushes the encoder.
    for time, frame in zip([*clip.times, None], itertools.chain(frames, [None]), strict=True):
        if frame is not None:
            frame.pts, frame.time_base = time, clip.time_base
        for packet in stream.encode(frame):
            packet.duration = shown.get(packet.pts, 0)
            yield packet


def _other_streams(
    original: InputContainer, output: OutputContainer, target: str, warnings: list[str]
) -> dict[int, _Route]:
    """An output stream for each sound or subtitle stream, by its index."""
    streams: dict[int, _Route] = {}
    for stream in (*original.streams.audio, *original.streams.subtitles):
        try:
            streams[stream.index] = _Route(output.add_stream_from_template(stream), False)
        except ValueError:
            if not isinstance(stream, av.AudioStream) or stream.codec_context is None:
                warnings.append(f"A stream of {stream.type} cannot be held: left out.")
                continue
            codec = _SOUND_CODECS.get(target, "aac")
            warnings.append(f"The sound was {stream.codec_context.name}, and is now {codec}.")
            layout = "mono" if stream.channels == 1 else "stereo"
            streams[stream.index] = _Route(output.add_stream(codec, 48000, layout=layout), True)
        if stream.language:
            streams[stream.index].stream.metadata["language"] = stream.language
    return streams


def _copied(original: InputContainer, streams: dict[int, _Route]) -> Iterator[Any]:
    for packet in original.demux():
        route = streams.get(packet.stream.index)
        if route and route.recodes:
            for sound in [*packet.decode(), *([] if packet.size else [None])]:
                yield from route.stream.encode(sound)
        elif route and packet.size:
            packet.stream = route.stream
            yield packet
