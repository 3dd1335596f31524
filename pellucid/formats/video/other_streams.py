"""Carrying a clip's sound, subtitles, attachments and chapters into the new file."""

import io
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.container import InputContainer, OutputContainer

from pellucid.erasure import erased_in
from pellucid.formats.privacy import clips
from pellucid.formats.video.clip import CONTAINERS
from pellucid.formats.video.inventory import own_tags
from pellucid.image import Image

_SOUND_CODECS = {
    "webm": "libopus",
    "mpeg": "mp2",
    "wmv": "wmav2",
    **dict.fromkeys(("avi", "mxf", "dv"), "pcm_s16le"),
}
# FFmpeg would take other sound for these too, and then fail, end the process or write what nothing plays.
_ONLY_SOUND = {
    "mpegts": ("aac", "aac_latm", "ac3", "eac3", "mp2", "mp3", "dts", "truehd", "opus", "s302m"),
    "mpeg": ("mp2", "mp3", "ac3", "dts", "pcm_dvd"),
    "flv": ("aac", "mp3"),
    "mxf": ("pcm_s16le", "pcm_s24le"),
    "dv": ("pcm_s16le",),
}
# These take such streams only as their own kind of file frames them.
_ONLY_OWN = {"avi": ("truehd", "adpcm"), "mpegts": ("truehd",), "mov": ("webvtt",)}
_RATE = 48000


class Route(NamedTuple):
    """Where one of the input's other streams goes."""

    stream: Any
    recodes: bool


def route_streams(
    original: InputContainer, output: OutputContainer, image: Image, warnings: list[str]
) -> dict[int, Route]:
    """An output stream for each one that can be held, by its index. The audit names the others."""
    routes: dict[int, Route] = {}
    target, is_stripped = image.metadata["target"], bool(image.metadata.get("stripped"))
    # A drone writes where it was into the subtitles.
    for stream in (*original.streams.audio, *(() if is_stripped else original.streams.subtitles)):
        codec = stream.codec_context and stream.codec_context.codec.canonical_name
        if codec and _can_copy(stream, codec, target):
            routes[stream.index] = Route(output.add_stream_from_template(stream), False)
        elif isinstance(stream, av.AudioStream) and codec:
            new, layout = (
                _SOUND_CODECS.get(target, "aac"),
                "mono" if stream.channels == 1 and target != "dv" else "stereo",
            )
            mixed = f", mixed down from {stream.channels} channels to 2" * (stream.channels > 2)
            warnings.append(f"The sound was {codec}, and is now {new}{mixed}.")
            routes[stream.index] = Route(output.add_stream(new, _RATE, layout=layout, bit_rate=192_000), True)
        if route := routes.get(stream.index):
            route.stream.disposition = stream.disposition
            tags = own_tags(stream.metadata)
            route.stream.metadata.clear()
            route.stream.metadata.update(titled(clips.stream_tags(tags) if is_stripped else tags))
            if is_stripped and codec == "vorbis" and not route.recodes:
                context = route.stream.codec_context
                context.extradata = clips.vorbis_headers(context.extradata)
    for attached in original.streams.attachments if target == "mkv" and not is_stripped else ():
        if erased_in(image) is not False and clips.may_show_scene(attached.data):
            continue
        output.add_attachment(
            attached.name or "attachment", attached.mimetype or "application/octet-stream", attached.data
        )
    if not is_stripped:
        output.set_chapters(original.chapters())
    return routes


def _can_copy(stream: Any, codec: str, target: str) -> bool:
    """Some containers refuse a stream only as they write their header, so that is tried first."""
    is_own = CONTAINERS.get(target, target) in stream.container.format.name.split(",")
    if not is_own and codec.startswith(_ONLY_OWN.get(target, ())):
        return False
    if target in _ONLY_SOUND and stream.type == "audio":
        if codec not in _ONLY_SOUND[target]:
            return False
        if target in ("mxf", "dv"):  # Their headers need a picture too.
            return bool(stream.rate == _RATE and (target == "mxf" or stream.channels == 2))
    try:
        with av.open(io.BytesIO(), "w", CONTAINERS.get(target, target)) as trial:
            trial.add_stream_from_template(stream)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


def titled(tags: dict[str, str]) -> dict[str, str]:
    """FFmpeg reads a QuickTime track's title as its name, and writes it only as a title."""
    return {"title" if key == "name" else key: text for key, text in tags.items()}


def copied(original: InputContainer, streams: dict[int, Route]) -> Iterator[Any]:
    for packet in original.demux():
        route = streams.get(packet.stream.index)
        if route and route.recodes:
            for sound in [*packet.decode(), *([] if packet.size else [None])]:
                yield from route.stream.encode(sound)
        elif route and packet.size:
            packet.stream = route.stream
            yield packet


def in_order(packets: Iterator[Any], target: str) -> Iterator[Any]:
    """Muxers refuse sound whose time stamps, in their own ticks, stand still or go back. Joined files do."""
    last: dict[int, int] = {}
    for packet in packets:
        stream = packet.stream
        if stream.type == "audio" and packet.dts is not None:
            ticks = math.floor(packet.dts * packet.time_base / stream.time_base + Fraction(1, 2))
            # Matroska's ticks may be longer than a packet, so it allows equal ones.
            least = last.get(stream.index, ticks - 1) + (target not in ("mkv", "webm"))
            if ticks < least:
                packet.duration = round((packet.duration or 0) * packet.time_base / stream.time_base)
                packet.time_base, packet.dts, packet.pts = stream.time_base, least, least
            last[stream.index] = max(ticks, least)
        yield packet
