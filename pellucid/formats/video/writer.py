"""Writing clips: with the input's codec where the container takes it, and with its sound."""

import io
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import av
from av.container import OutputContainer

from pellucid.formats.before import Before, before_of
from pellucid.formats.contents import Array, File
from pellucid.formats.lazy import LazyImage
from pellucid.formats.privacy.clips import entry_boxes
from pellucid.formats.quality import BEST
from pellucid.formats.samples import as_frames, frame_of
from pellucid.formats.video.aspect import Y4mFile, state_aspect, with_room
from pellucid.formats.video.clip import CONTAINERS, Clip, muxer_options, open_clip
from pellucid.formats.video.encoders import (
    USUAL_QUALITY,
    can_lose,
    configure,
    encoder_of,
    finer_codec,
    ladder_of,
    options_of,
)
from pellucid.formats.video.muxing import each_in_its_own_pack, mux
from pellucid.formats.video.other_streams import copied, route_streams, titled
from pellucid.formats.video.passengers import CODECS, Passengers
from pellucid.formats.video.pixels import BT709, UNSPECIFIED, Pixels, assumed_matrix, weights_of
from pellucid.formats.video.planning import STATE_COLOUR, coded_layout, plan_clip
from pellucid.formats.video.regions import frame_planes
from pellucid.formats.video.runs import FrameAt, Source, coded_runs
from pellucid.formats.video.sample_entry import add_to_entry, read_entry
from pellucid.formats.video.timing import for_encoder, reordering_options, stamped
from pellucid.image import Image

_KEPT_TAGS = ("XVID", "DIVX", "DX50")
# An error in all three planes is this many times as large in red, green and blue.
_ERROR_IN_RGB = 2


class _TooCoarseError(Exception):
    """Its argument is the codec to start again with."""


def write(image: Image, file: File) -> list[str]:
    return write_lazily(LazyImage.of(image), file)


def write_lazily(lazy: LazyImage, file: File) -> list[str]:
    try:
        return _write(lazy, file)
    except _TooCoarseError as error:
        finer = error.args[0]
    file.seek(0)
    file.truncate()
    return _write(lazy, file, finer)


def _write(lazy: LazyImage, file: File, codec: str | None = None) -> list[str]:
    image = lazy.image
    frames, target, warnings = as_frames(image), image.metadata["target"], list[str]()
    metadata, timed = image.metadata, plan_clip(image, frames, target, warnings, codec)
    clip = for_encoder(timed)
    before = before_of(image) if can_lose(clip) and "quality" not in metadata else None
    quality = metadata.get("quality", BEST if clip.is_lossless else USUAL_QUALITY)
    common = {"chroma_sample_location": clip.siting, "strict": "unofficial"}
    common |= reordering_options(timed, target)
    ladder = [_merged(own, common) for own in (ladder_of(clip) if before else [options_of(clip, quality)])]

    def on_spoilt() -> None:
        if finer := finer_codec(clip, target, frames.shape[2]):
            raise _TooCoarseError(finer)
        text = f"At its finest, {clip.codec} loses more in places than restoring gained. Choose mp4."
        warnings.extend({text} - {*warnings})

    tags, is_movie = metadata.get("text", {}), target in ("mp4", "mov")
    states_colour = clip.codec not in STATE_COLOUR and clip.pixels.matrix != UNSPECIFIED
    options = muxer_options(target, tags, states_colour=states_colour)
    name, source = metadata.get("original", ("", None))
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    given: Clip | None = metadata.get("video")
    is_alike = given is not None and given.codec == clip.codec and len(given.times) == len(frames)
    sink: Any = Y4mFile(file, clip.aspect) if target == "y4m" else file
    with ExitStack() as stack:
        output = stack.enter_context(av.open(sink, "w", CONTAINERS.get(target, target), options))
        output.metadata.update(tags)
        stream = _picture_stream(output, clip, frames, ladder[-1], warnings)
        stream.time_base = timed.time_base
        stream.metadata.update(with_room(titled(dict(clip.stream_tags)), target))
        _name_codec(stream.codec_context, clip, target, is_alike and metadata.get("format") == target)
        context = stream.codec_context
        if before:
            coded = coded_runs(clip, _source(lazy, before, clip, context), context, ladder, on_spoilt)
        else:
            coded = _coded(stream, len(clip.times), _frames(lazy, clip, context))
        sources = [stamped(coded, stream, timed, clip)]
        if source and given and is_alike and clip.codec in CODECS:
            passengers, times = (
                Passengers(
                    stack.enter_context(open_clip(source, name)),
                    given.track,
                    is_stripped="stripped" in metadata,
                ),
                {time: given.stamps[timed.frame_shown(at)] for at, time in enumerate(timed.times)},
            )
            sources = [(passengers.board(packet, times.get(packet.pts)) for packet in sources[0])]
        if target == "mpeg":
            sources = [each_in_its_own_pack(sources[0])]
        if source and target not in ("y4m", "h264"):
            original = stack.enter_context(open_clip(source, name))
            routes = route_streams(original, output, image, warnings, clip)
            sources.append(copied(original, routes, warnings, clip.timeline, clip.origin))
        mux(output, sources, target)
    state_aspect(file, target, clip.aspect, frames.shape[1:3], clip.rate)
    if source and is_movie and name in ("mp4", "mov"):
        tag, boxes = read_entry(source, given.track if given else 0)
        add_to_entry(
            file, tag, entry_boxes(boxes) if "stripped" in metadata else boxes, has_dolby_vision=is_alike
        )
    return warnings


def _merged(own: dict[str, str], common: dict[str, str]) -> dict[str, str]:
    """Flags add up, and an option without a value is left out."""
    options = own | common | {"flags": own.get("flags", "") + common.get("flags", "")}
    return {key: text for key, text in options.items() if text}


def _name_codec(context: Any, clip: Clip, target: str, is_like_input: bool) -> None:
    """Players choose their decoder by these four letters."""
    is_raw = clip.codec == "rawvideo"
    if target in ("mp4", "mov") and clip.codec == "hevc":
        context.codec_tag = "hev1" if clip.tag in ("hev1", "dvhe") else "hvc1"
    elif is_raw and target == "avi" and clip.pixels.name in ("bgr24", "bgra"):
        context.open()  # It would give these a code that no player knows.
        context.codec_tag = "\0" * 4
    elif is_like_input and (clip.tag.upper() in _KEPT_TAGS or (is_raw and target == "mov")):
        context.open()
        context.codec_tag = clip.tag


def _source(lazy: LazyImage, before: Before, clip: Clip, context: Any) -> Source:
    given = before.samples.twin or before.samples
    gain = 2 ** (Pixels(context.pix_fmt, 0, False).bits - clip.pixels.bits)
    gain /= _ERROR_IN_RGB if clip.pixels.steps and not lazy.planes else 1

    def error_in(run: slice) -> float:
        frames = slice(clip.frame_shown(run.start), clip.frame_shown(run.stop - 1) + 1)
        return float((before.error_in(frames) or 0) * gain)

    return Source(
        _frames(lazy, clip, context),
        _frames(replace(given, image=lazy.image, planes=given.planes if lazy.planes else ()), clip, context),
        error_in,
    )


def _picture_stream(
    output: OutputContainer, clip: Clip, frames: Array, options: dict[str, str], warnings: list[str]
) -> Any:
    stream: Any = output.add_stream(encoder_of(clip), clip.rate, dict(options))
    coded = Pixels(layout := coded_layout(clip), assumed_matrix(frames.shape[1]), "yuvj" in layout)
    is_converted = coded.steps and not clip.pixels.steps
    configure(
        stream.codec_context,
        replace(clip, pixels=coded) if is_converted else clip,
        layout,
        *frames.shape[1:3],
    )
    if frames.shape[-1] == 4 and coded.channels < 4:
        warnings.append(f"{clip.codec} cannot hold alpha: left out.")
    before, after = (
        max(part.bits for part in av.VideoFormat(name).components) for name in (clip.pixels.name, layout)
    )
    if after < before:
        warnings.append(f"The frames had {before} bits, and the {clip.codec} encoder takes {after}.")
    return stream


def _frames(lazy: LazyImage, clip: Clip, context: Any) -> FrameAt:
    """Straight from the planes, if they are laid out as the encoder wants them."""
    given: Clip | None = lazy.image.metadata.get("video")
    pixels = clip.pixels

    def frame_at(number: int) -> av.VideoFrame:
        shown = clip.frame_shown(number)
        if lazy.planes and given and _coding(given.pixels) == _coding(pixels):
            frame = pixels.frame_of(frame_planes(lazy.planes, shown))
        else:
            frame = pixels.frame(frame_of(lazy, shown))
        frame = _as_configured(frame, context, pixels)
        frame.pts, frame.time_base = clip.times[number], clip.time_base
        return frame

    return frame_at


def _coding(pixels: Pixels) -> tuple[object, ...]:
    return pixels.steps, pixels.bits, weights_of(pixels.matrix), pixels.is_full_range


def _as_configured(frame: av.VideoFrame, context: Any, pixels: Pixels) -> av.VideoFrame:
    frame.color_range = context.color_range if pixels.steps else 2
    if pixels.steps or not Pixels(context.pix_fmt, 0, False).steps:
        return frame.reformat(format=context.pix_fmt)
    matrix = "ITU709" if context.colorspace == BT709 else "ITU601"
    return frame.reformat(format=context.pix_fmt, dst_colorspace=matrix, dst_color_range=context.color_range)


def _coded(stream: Any, count: int, frame_at: FrameAt) -> Iterator[Any]:
    for number in range(count):
        yield from stream.encode(frame_at(number))
    yield from stream.encode(None)
