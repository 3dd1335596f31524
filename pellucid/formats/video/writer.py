"""Writing clips: with the input's codec where the container takes it, and with its sound."""

import heapq
import io
import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.codec.codec import find_best_pix_fmt_of_list
from av.container import OutputContainer

from pellucid.errors import InvalidParameterError
from pellucid.formats.contents import Array, File
from pellucid.formats.lazy import LazyImage
from pellucid.formats.pictures import durations_of, whole_ticks
from pellucid.formats.quality import BEST, allowed_error
from pellucid.formats.samples import as_frames, depth_of, length_of
from pellucid.formats.video.clip import CONTAINERS, Clip, open_clip
from pellucid.formats.video.encoders import (
    USUAL_QUALITY,
    codec_for,
    configure,
    encoder_of,
    has_quality,
    lowest_for,
    options_of,
)
from pellucid.formats.video.other_streams import copied, route_streams, titled
from pellucid.formats.video.passengers import CODECS, Passengers
from pellucid.formats.video.pixels import Pixels
from pellucid.formats.video.regions import frame_planes
from pellucid.formats.video.sample_entry import add_to_entry, read_entry
from pellucid.image import Image

# Or Matroska would draw its identifiers at random, and MXF refuse most frame rates.
_OPTIONS = {"fflags": "+bitexact", "strict": "unofficial"}
# These have no time stamps, or no way to hold uneven ones.
_EVENLY_TIMED = ("y4m", "h264", "avi", "mpeg", "mxf", "dv")
# MP4 has a box for each of these. Any other tag makes it keep all as a phone does.
_PLAIN_TAGS = {
    "title",
    "artist",
    "album",
    "date",
    "comment",
    "genre",
    "copyright",
    "description",
    "creation_time",
}
_DV = {(576, 720): (Fraction(25), "yuv420p"), (480, 720): (Fraction(30000, 1001), "yuv411p")}
_BT709, _SRGB_TRANSFER = 1, 13
# The quality is tried on the first frames, which wait in memory.
_TRIED_FRAMES, _TRIED_PIXELS = 16, 40_000_000
# An error in all three planes has this many times the square in red, green and blue.
_ERROR_IN_RGB = 4


def write(image: Image, file: File) -> list[str]:
    return write_lazily(LazyImage.of(image), file)


def write_lazily(lazy: LazyImage, file: File) -> list[str]:
    image = lazy.image
    frames, target, warnings = as_frames(image), image.metadata["target"], list[str]()
    metadata, clip = image.metadata, _plan(image, frames, target, warnings)
    pictures, quality = _with_quality(_frames(lazy, clip.pixels), lazy, clip)
    tags, is_movie = metadata.get("text", {}), target in ("mp4", "mov")
    options = _OPTIONS | ({"movflags": "use_metadata_tags"} if is_movie and tags.keys() - _PLAIN_TAGS else {})
    name, source = metadata.get("original", ("", None))
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    given: Clip | None = metadata.get("video")
    is_alike = given is not None and given.codec == clip.codec and len(given.times) == len(frames)
    with ExitStack() as stack:
        output = stack.enter_context(av.open(file, "w", CONTAINERS.get(target, target), options))
        output.metadata.update(tags)
        stream = _picture_stream(output, clip, frames, quality, warnings)
        if is_movie and clip.codec == "hevc":
            stream.codec_context.codec_tag = "hev1" if clip.tag in ("hev1", "dvhe") else "hvc1"
        if target == "avi" and clip.codec == "rawvideo" and clip.pixels.name in ("bgr24", "bgra"):
            stream.codec_context.open()  # It would give these a code that no player knows.
            stream.codec_context.codec_tag = "\0" * 4
        sources = [_coded(stream, clip, pictures)]
        if source and given and is_alike and clip.codec in CODECS:
            passengers, times = (
                Passengers(stack.enter_context(open_clip(source, name))),
                dict(zip(clip.times, given.times, strict=True)),
            )
            sources = [(passengers.board(packet, times.get(packet.pts, -1)) for packet in sources[0])]
        if source and target not in ("y4m", "h264"):
            original = stack.enter_context(open_clip(source, name))
            sources.append(
                copied(
                    original,
                    route_streams(original, output, target, bool(metadata.get("stripped")), warnings),
                )
            )
        for packet in heapq.merge(*sources, key=lambda packet: (packet.dts or 0) * packet.time_base):
            output.mux(packet)
    if source and is_movie and name in ("mp4", "mov"):
        add_to_entry(file, *read_entry(source), has_dolby_vision=is_alike)
    return warnings


def _with_quality(
    frames: Iterator[av.VideoFrame], lazy: LazyImage, clip: Clip
) -> tuple[Iterator[av.VideoFrame], int]:
    allowed = allowed_error(image := lazy.image)
    if "quality" in image.metadata or clip.is_lossless:
        return frames, image.metadata.get("quality", BEST)
    if allowed is None or not has_quality(clip) or not clip.pixels.steps or _layout(clip) != clip.pixels.name:
        return frames, USUAL_QUALITY
    count = min(_TRIED_FRAMES, max(_TRIED_PIXELS // (length_of(image, "Y") * length_of(image, "X")), 2))
    first = list(itertools.islice(frames, count))
    return itertools.chain(first, frames), lowest_for(
        clip, first, allowed / (1 if lazy.planes else _ERROR_IN_RGB)
    )


def _plan(image: Image, frames: Array, target: str, warnings: list[str]) -> Clip:
    """The input's settings, changed only where they cannot be kept."""
    given: Clip | None = image.metadata.get("video")
    clip = given if given and len(given.times) == len(frames) else _new_clip(image, target)
    codec = codec_for(clip.codec, target, frames.shape[2])
    if codec == "dvvideo" != clip.codec:
        clip = _as_dv(clip, frames.shape[1], frames.shape[2], warnings)
    if given and codec != given.codec:
        warnings.append(f"The clip was {given.codec}, and is now {codec}.")
    if given and given.pixels.name == "pal8":
        warnings.append("The result has more colours than a palette holds, so the clip is in true colour.")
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
    clip = replace(clip, codec=codec, is_lossless=clip.is_lossless and codec in ("h264", "hevc", "vp9"))
    name = _natural_layout(image, frames, clip, target)
    return replace(
        clip,
        pixels=replace(clip.pixels, name=name, is_full_range=clip.pixels.is_full_range or "yuvj" in name),
    )


def _as_dv(clip: Clip, height: int, width: int, warnings: list[str]) -> Clip:
    if (height, width) not in _DV:
        raise InvalidParameterError(
            f"DV holds only frames of 576 or 480 x 720, not {height} x {width}. Choose mp4."
        )
    rate, layout = _DV[height, width]
    warnings += [f"DV of this size has {float(rate):.4g} frames a second."] * (abs(clip.rate - rate) > 0.01)
    timed = replace(clip, rate=rate, time_base=1 / rate, times=[*range(len(clip.times))])
    return replace(timed, pixels=replace(clip.pixels, name=layout))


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


def _offered(clip: Clip) -> list[str]:
    return [layout.name for layout in av.Codec(encoder_of(clip), "w").video_formats or ()]


def _natural_layout(image: Image, frames: Array, clip: Clip, target: str) -> str:
    """The first pixel format that suits the samples' depth and size, and if possible the encoder."""
    depth, own = (
        "" if depth_of(image) == 8 else f"{depth_of(image)}le",
        clip.pixels.name.replace("pal8", "bgr24"),
    )
    names = [
        own,
        *[f"yuva420p{depth}"] * bool(image.alpha),
        *(f"yuv{kind}p{depth}" for kind in ("420", "444", "j420")),
    ]
    suitable = []
    for name in names if depth_of(image) <= 12 else [own, "rgb48le"]:
        if name not in av.video.format.names:
            continue
        candidate = replace(clip.pixels, name=name)
        down, across = candidate.steps or (1, 1)
        is_whole = clip.codec not in ("h264", "hevc") or not (
            frames.shape[1] % down or frames.shape[2] % across
        )
        if (
            is_whole
            and candidate.bits == depth_of(image)
            and (target != "y4m" or name.startswith(("yuv", "gray")))
        ):
            suitable.append(candidate)
    if not suitable:
        raise ValueError(f"{clip.codec} cannot hold these {depth_of(image)}-bit frames")
    # The encoder may offer the input's own colours in another order, or with fewer bits.
    is_kept = (
        suitable[0].name == own
        and (not suitable[0].steps or clip.codec == "prores")
        and "video" in image.metadata
    )
    return next(
        (
            each.name
            for each in suitable
            if is_kept or each.name in (_offered(replace(clip, pixels=each)) or names)
        ),
        suitable[0].name,
    )


def _layout(clip: Clip) -> str:
    """The one that the encoder is given."""
    offered = _offered(clip)
    if not offered or clip.pixels.name in offered:
        return clip.pixels.name
    nearest = find_best_pix_fmt_of_list(offered, clip.pixels.name, clip.pixels.channels == 4)[0]
    return nearest.name if nearest else offered[0]


def _picture_stream(
    output: OutputContainer, clip: Clip, frames: Array, quality: int, warnings: list[str]
) -> Any:
    stream: Any = output.add_stream(
        encoder_of(clip), clip.rate, {key: text for key, text in options_of(clip, quality).items() if text}
    )
    stream.metadata.update(titled(dict(clip.stream_tags)))
    configure(stream.codec_context, clip, layout := _layout(clip), *frames.shape[1:3])
    stream.time_base = clip.time_base
    if frames.shape[-1] == 4 and Pixels(layout, 0, False).channels < 4:
        warnings.append(f"{clip.codec} cannot hold alpha: left out.")
    before, after = (
        max(part.bits for part in av.VideoFormat(name).components) for name in (clip.pixels.name, layout)
    )
    if after < before:
        warnings.append(f"The frames had {before} bits, and the {clip.codec} encoder takes {after}.")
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
            frame.color_range = stream.codec_context.color_range if clip.pixels.steps else 2
            frame = frame.reformat(format=stream.codec_context.pix_fmt)
            frame.pts, frame.time_base = time, clip.time_base
        for packet in stream.encode(frame):
            packet.duration = shown.get(packet.pts, 0)
            yield packet
