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
from pellucid.image import Image

_FULL_RANGE = 2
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
        track, warnings = reading.pick(
            found.title, [describe_shape((each.height, each.width)) for each in streams]
        )
        stream = streams[track]
        channels = Pixels(stream.format.name, 0, False).channels if stream.format else 1
        check_size((stream.height, stream.width, channels), min(reading.max_samples, _LARGEST_FRAME))
        first, opening, packets = reading.once(f"survey {track}", partial(_survey, container, stream))
        is_lossless = reading.once(f"lossless {track}", partial(_is_lossless, stream, first, opening))
        first = cropper(file, name, stream)(first)
        pixels = _pixels(first)
    orientation, dtype = _orientation(first), np.uint8 if pixels.bits == 8 else np.uint16
    stored = (first.height, first.width, pixels.channels)
    shape, axes = picture_layout(len(packets), *upright_sides(*stored[:2], orientation), pixels.channels)

    def described(samples: Array, stamps: list[int | None], copy: Callable[[File], File | bytes]) -> Image:
        with open_clip(file, name) as container:
            metadata = _metadata(picture_stream(container, track), first, pixels, stamps, orientation)
            metadata["video"] = replace(metadata["video"], is_lossless=is_lossless, track=track)
            has_more = len(container.streams) > 1 or container.chapters() or metadata["video"].codec in CODECS
            sound = bool(container.streams.audio) or None
        original = (name, copy(file)) if has_more or name in ("mp4", "mov") else None
        told = {"original": original, "sound": sound, "warnings": warnings + warn_if_cut(file, name)}
        return picture(samples, bits=pixels.bits, orientation=orientation, **told, **metadata)

    def load() -> Image:
        samples, stamps = np.empty((len(packets), *stored), dtype), []
        with closing(decode(file, name, track)) as frames:
            for index, frame in enumerate(itertools.islice(frames, len(samples))):
                check_frame_size(frame, first, index)
                samples[index] = pixels.samples(frame)
                stamps.append(frame.pts)
        # The other streams are copied from the file itself, which is small beside its decoded frames.
        return described(samples[: len(stamps)], stamps, read_all)

    def lazily() -> LazyImage:
        frames = Frames(file, name, track, first, packets)
        image = described(blank((len(frames.stamps), *stored), dtype), frames.stamps, lambda file: file)
        return lazy_clip(image, frames, pixels, orientation)

    return Contents(
        shape,
        dtype,
        axes,
        load,
        lazily if len(packets) > 1 else None,
        partial(inventory, file, name, track, first),
    )


def _survey(
    container: InputContainer, stream: av.VideoStream
) -> tuple[av.VideoFrame, bytes, list[int | None]]:
    """The first frame, which alone tells the rotation; the first packet; and each packet's time stamp."""
    first, stamps, end, decoder = None, [], 0, decoder_of(stream)
    opening = b""
    decoder.options = {"export_side_data": "venc_params"}
    for packet in container.demux(stream):
        if packet.size and not packet.is_discard:
            stamps.append(packet.pts)
        end = max(end, (packet.pos or 0) + packet.size)
        if first is None:
            opening = opening or bytes(packet)
            first = next(iter(decoder.decode(packet)), None)
    if first is None or (
        container.format.name == "yuv4mpegpipe" and (container.size or 0) > end + len("FRAME\n")
    ):
        raise EOFError
    return first, opening, stamps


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
    stream: av.VideoStream, first: av.VideoFrame, pixels: Pixels, stamps: list[int | None], transposes: bool
) -> Clip:
    rate = Fraction(stream.guessed_rate or stream.average_rate or 25)
    times, time_base = sorted({stamp for stamp in stamps if stamp is not None}), stream.time_base
    if len(times) < len(stamps) or time_base is None:
        times, time_base = list(range(len(stamps))), 1 / rate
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
        stream.profile or "",
        light=light,
        siting=chroma_siting(stream) if pixels.steps and _orientation(first) == 1 else "",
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
        is_possible = told.codec_type == _VP9 or "4:4:4" in (stream.profile or "")
        return is_possible and not any(_block_quantisers(told) or [told.qp])
    codec = stream.codec_context.codec
    if codec.canonical_name == "hevc":
        return hevc.is_lossless(stream.codec_context.extradata or opening)
    if codec.canonical_name == "av1":
        return av1.is_lossless(opening)
    return (codec.lossless and codec.canonical_name != "h264") or stream.profile == "Lossless"


def _metadata(
    stream: av.VideoStream,
    first: av.VideoFrame,
    pixels: Pixels,
    stamps: list[int | None],
    orientation: int,
) -> dict[str, Any]:
    clip = _clip(stream, first, pixels, stamps, TURNS[orientation][0])
    steps = [float(1000 * step * clip.time_base) for step in np.diff(clip.times).tolist()]
    aspect = Fraction(stream.sample_aspect_ratio or 1)
    return {
        "video": clip,
        "durations": [*steps, steps[-1] if steps else float(1000 / clip.rate)],
        "resolution": resolution(aspect.numerator, aspect.denominator, None),
        "cicp": special_cicp(*clip.colour) if clip.colour[0] > 7 or clip.colour[1] > 15 else None,
        "text": own_tags(stream.container.metadata),
        "hints": present(first_field=_FIELDS.get(clip.field_order), quantiser=_quantiser(first, pixels)),
    }
