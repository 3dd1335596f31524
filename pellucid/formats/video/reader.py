"""Reading clips."""

import itertools
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import av
import numpy as np
from av.container import InputContainer

from pellucid.formats.bitstreams import av1, hevc
from pellucid.formats.contents import (
    Array,
    Contents,
    File,
    Reading,
    check_size,
    describe_shape,
    picture_layout,
    present,
    read_all,
)
from pellucid.formats.lazy import LazyImage, blank
from pellucid.formats.pictures.traits import TURNS, picture, resolution, upright_sides
from pellucid.formats.samples import special_cicp
from pellucid.formats.sniffing import sniff
from pellucid.formats.video.clip import (
    PROGRESSIVE,
    Clip,
    decoder_of,
    open_clip,
    picture_stream,
    picture_streams,
    rate_of,
    size_of,
)
from pellucid.formats.video.completeness import check_complete, told_as_cut, warn_if_cut
from pellucid.formats.video.cropping import cropper
from pellucid.formats.video.encoders import LIGHT
from pellucid.formats.video.frames import Frames, check_frame_size, decode
from pellucid.formats.video.inventory import inventory, own_tags, side_data
from pellucid.formats.video.passengers import CODECS
from pellucid.formats.video.pixels import UNSPECIFIED, Pixels, assumed_matrix
from pellucid.formats.video.regions import lazy_clip
from pellucid.formats.video.siting import chroma_siting
from pellucid.formats.video.timeline import STREAMED, Packets, lay_out
from pellucid.formats.video.timing import IN_CODING_ORDER
from pellucid.image import Image

_FULL_RANGE = 2
# In other containers, how long the last frame is shown is FFmpeg's guess.
_STATE_LENGTHS = ("mp4", "mov", "mkv", "webm")
# It is decoded to learn its layout.
_LARGEST_FRAME = 16384 * 8192 * 3
_FIELDS = {2: "top", 3: "bottom", 4: "top", 5: "bottom"}
# The kinds of FFmpeg's encoding parameters. MPEG-4 has the last.
_VP9, _H264, _MPEG2 = 0, 1, 2


def inspect(file: File, reading: Reading) -> Contents:
    found = sniff(file)
    name = found.name
    check_complete(file, name)
    with told_as_cut(file, name), open_clip(file, name) as container:
        streams = picture_streams(container)
        track, warnings = reading.pick(found.title, [describe_shape(size_of(each)) for each in streams])
        stream = streams[track]
        layout = stream.codec_context.format
        channels = Pixels(layout.name, 0, False).channels if layout else 1
        check_size((*size_of(stream), channels), min(reading.max_samples, _LARGEST_FRAME))
        first, opening, packets = reading.once(f"survey {track}", partial(_survey, container, stream))
        is_lossless = reading.once(f"lossless {track}", partial(_is_lossless, stream, first, opening))
        first = cropper(file, name, stream)(first)
        pixels, own = _pixels(first), packets[stream.index]
        count = len(own.places)
    orientation, dtype = _orientation(first), np.uint8 if pixels.bits == 8 else np.uint16
    stored = (first.height, first.width, pixels.channels)
    shape, axes = picture_layout(count, *upright_sides(*stored[:2], orientation), pixels.channels)

    def described(samples: Array, stamps: list[int | None], copy: Callable[[File], File | bytes]) -> Image:
        with open_clip(file, name) as container:
            clip = _clip(stream := picture_stream(container, track), name, first, pixels, packets, stamps)
            metadata = _metadata(stream, first, replace(clip, is_lossless=is_lossless, track=track))
            has_more = len(container.streams) > 1 or container.chapters() or metadata["video"].codec in CODECS
            sound = bool(container.streams.audio) or None
        original = (name, copy(file)) if has_more or name in ("mp4", "mov") else None
        told = {"original": original, "sound": sound, "warnings": warnings + warn_if_cut(file, name)}
        return picture(samples, bits=pixels.bits, orientation=orientation, **told, **metadata)

    def load() -> Image:
        samples, stamps = np.empty((count, *stored), dtype), []
        with closing(decode(file, name, track)) as frames:
            for index, frame in enumerate(itertools.islice(frames, len(samples))):
                check_frame_size(frame, first, index)
                samples[index] = pixels.samples(frame)
                stamps.append(frame.pts)
        # The other streams are copied from the file itself, which is small beside its decoded frames.
        return described(samples[: len(stamps)], stamps, read_all)

    def lazily() -> LazyImage:
        frames = Frames(file, name, track, first, own)
        image = described(blank((len(frames.stamps), *stored), dtype), frames.stamps, lambda file: file)
        return lazy_clip(image, frames, pixels, orientation)

    return Contents(
        shape,
        dtype,
        axes,
        load,
        lazily if count > 1 else None,
        partial(inventory, file, name, track, first),
    )


def _survey(
    container: InputContainer, stream: av.VideoStream
) -> tuple[av.VideoFrame, bytes, dict[int, Packets]]:
    """The first frame, which alone tells the rotation; the first packet; and each stream's packets."""
    first, opening, end, decoder = None, b"", 0, decoder_of(stream)
    decoder.options = {"export_side_data": "venc_params"}
    pictures = picture_streams(container)
    found = {
        each.index: Packets(
            Fraction(each.time_base or 1 / rate_of(stream)), each.type == "audio", each in pictures
        )
        for each in container.streams
    }
    for place, packet in enumerate(container.demux()):
        is_own = packet.stream.index == stream.index
        if packet.size and not packet.is_discard and packet.stream.index in found:
            if (
                packet.stream.type == "audio"
                and container.format.name in STREAMED
                and packet.stream.codec_context
            ):
                found[packet.stream.index].listen(packet)
            found[packet.stream.index].add(place, packet)
        if not is_own:
            continue
        end = max(end, (packet.pos or 0) + packet.size)
        if first is None:
            opening = opening or bytes(packet)
            first = next(iter(decoder.decode(packet)), None)
    if first is None or (
        container.format.name == "yuv4mpegpipe" and (container.size or 0) > end + len("FRAME\n")
    ):
        raise EOFError
    return first, opening, found


def _pixels(frame: av.VideoFrame) -> Pixels:
    is_full_range = frame.color_range == _FULL_RANGE or frame.format.name.startswith("yuvj")
    matrix = assumed_matrix(frame.height) if frame.colorspace == UNSPECIFIED else int(frame.colorspace)
    return Pixels(frame.format.name, matrix, is_full_range, bool(frame.interlaced_frame))


def _orientation(frame: av.VideoFrame) -> int:
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    turn = (True, b < 0, c < 0) if abs(b) > abs(a) else (False, d < 0, a < 0)
    return next(orientation for orientation, known in TURNS.items() if known == turn)


def _clip(
    stream: av.VideoStream,
    format: str,
    first: av.VideoFrame,
    pixels: Pixels,
    packets: dict[int, Packets],
    stamps: list[int | None],
) -> Clip:
    rate, transposes, own = rate_of(stream), TURNS[_orientation(first)][0], packets[stream.index]
    # These containers state only when a frame is decoded. For these codecs FFmpeg guesses the rest, wrongly.
    is_guessed = format in IN_CODING_ORDER and stream.codec_context.codec.canonical_name in ("h264", "hevc")
    told = own.decoded[-len(stamps) :] if is_guessed and len(stamps) <= len(own.decoded) else stamps
    times, time_base, timeline = lay_out(packets, stream.index, told, rate, format)
    aspect = Fraction(stream.sample_aspect_ratio or 1)
    stated = int(stream.codec_context.field_order)
    field_order = stated if stated in _FIELDS else 2
    if transposes or not pixels.is_interlaced:
        field_order = PROGRESSIVE if stated == PROGRESSIVE else 0
    colour = (int(first.color_primaries), int(first.color_trc))
    context, light = (
        stream.codec_context,
        {kind: data for kind, data in side_data(first).items() if kind in LIGHT},
    )
    return Clip(
        context.codec.canonical_name,
        pixels,
        colour,
        rate,
        time_base,
        times,
        1 / aspect if transposes else aspect,
        field_order,
        own_tags(stream.metadata),
        _tag_of(context),
        stream.codec_context.profile or "",
        light=light,
        siting=chroma_siting(stream) if pixels.steps and _orientation(first) == 1 else "",
        stamps=stamps,
        timeline=timeline,
        last_length=round(own.length_of(stamps[-1]) * own.time_base / time_base)
        if format in _STATE_LENGTHS
        else 0,
    )


def _tag_of(context: Any) -> str:
    try:
        return str(context.codec_tag) if context.codec_tag.isprintable() else ""
    except UnicodeError:
        return ""


def _quantiser(first: av.VideoFrame, pixels: Pixels) -> tuple[float, float] | None:
    """The step that the first frame's coefficients were rounded to, in 8-bit levels, and one such level."""
    told: Any = first.side_data.get("VIDEO_ENC_PARAMS")
    if not told or told.codec_type not in (_H264, _MPEG2) or not told.nb_blocks:
        return None
    scale, level = float(np.mean(_block_quantisers(told))), 2.0 ** (pixels.bits - 8)
    return (2 ** ((scale - 4) / 6) / level if told.codec_type == _H264 else scale), level


def _block_quantisers(told: Any) -> list[int]:
    """PyAV's own map fails where there are more blocks than the picture needs, as in an interlaced clip."""
    return [told.qp + told.block_params(index).delta_qp for index in range(told.nb_blocks)]


def _is_lossless(stream: av.VideoStream, first: av.VideoFrame, opening: bytes) -> bool:
    """A codec that can be either tells in its headers. Of the others, FFmpeg knows."""
    told: Any = first.side_data.get("VIDEO_ENC_PARAMS")
    if told and told.codec_type in (_VP9, _H264):
        is_possible = told.codec_type == _VP9 or "4:4:4" in (stream.codec_context.profile or "")
        return is_possible and not any(_block_quantisers(told) or [told.qp])
    codec = stream.codec_context.codec
    if codec.canonical_name == "hevc":
        return hevc.is_lossless(stream.codec_context.extradata or opening)
    if codec.canonical_name == "av1":
        return av1.is_lossless(opening)
    return (codec.lossless and codec.canonical_name != "h264") or stream.codec_context.profile == "Lossless"


def _metadata(stream: av.VideoStream, first: av.VideoFrame, clip: Clip) -> dict[str, Any]:
    aspect = Fraction(stream.sample_aspect_ratio or 1)
    return {
        "video": clip,
        "durations": [float(1000 * length * clip.time_base) for length in clip.lengths],
        "resolution": resolution(aspect.numerator, aspect.denominator, None),
        "cicp": special_cicp(*clip.colour) if clip.colour[0] > 7 or clip.colour[1] > 15 else None,
        "text": own_tags(stream.container.metadata),
        "hints": present(first_field=_FIELDS.get(clip.field_order), quantiser=_quantiser(first, clip.pixels)),
    }
