"""Carrying a clip's sound, subtitles, attachments and chapters into the new file."""

import io
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.container import InputContainer, OutputContainer

from pellucid.erasure import erased_in
from pellucid.formats.privacy import clips
from pellucid.formats.video.clip import CONTAINERS, Clip
from pellucid.formats.video.inventory import own_tags
from pellucid.formats.video.sound import Recoder
from pellucid.formats.video.timeline import STREAMED, Timeline
from pellucid.formats.video.timing import UNNOTICED_MOVE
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
    "wmv": ("wmav1", "wmav2", "wmapro", "wmalossless", "wmavoice", "aac", "ac3", "mp2", "mp3", "pcm_s16le"),
    "mxf": ("pcm_s16le", "pcm_s24le"),
    "dv": ("pcm_s16le",),
}
# These take such streams only as their own kind of file frames them.
_ONLY_OWN = {"avi": ("truehd", "adpcm"), "mpegts": ("truehd",), "mov": ("webvtt",)}
_RATE = 48000
# These play the sound's samples one after another from the start. The last two keep some with each frame.
_UNSTAMPED, _FRAME_BY_FRAME = ("avi", "mxf", "dv"), ("mxf", "dv")
# FFmpeg gives a copy of these, from one AVI to another, a header with a wrong pace.
_MISTIMED_IN_AVI = ("aac", "adpcm")
# In seconds: how much sound may be cut off without a word.
_UNNOTICED_CUT = 0.1


class Route(NamedTuple):
    """Where one of the input's other streams goes."""

    stream: Any
    recoder: Recoder | None = None
    #: Whether the new file can hold packets that are decoded but not played, as a trimmed MP4 does.
    can_hide: bool = False


def route_streams(
    original: InputContainer,
    output: OutputContainer,
    image: Image,
    warnings: list[str],
    clip: Clip | None = None,
) -> dict[int, Route]:
    """An output stream for each one that can be held, by its index. The audit names the others.

    Without a `clip` to keep time with, the streams are taken to be timed for this container already.
    """
    routes: dict[int, Route] = {}
    target, is_stripped = image.metadata["target"], bool(image.metadata.get("stripped"))
    # A drone writes where it was into the subtitles.
    for stream in (*original.streams.audio, *(() if is_stripped else original.streams.subtitles)):
        codec = stream.codec_context.codec.canonical_name if stream.codec_context else ""
        is_taken = bool(codec) and _can_copy(stream, codec, target)
        if is_taken and (not clip or _keeps_time(stream, clip, target)):
            routes[stream.index] = Route(
                output.add_stream_from_template(stream), None, target in ("mp4", "mov")
            )
        elif isinstance(stream, av.AudioStream) and codec:
            new = _recoded(stream, codec, output, target, warnings, is_taken=is_taken)
            end = len(clip.times) / clip.rate if clip and target in _FRAME_BY_FRAME else None
            routes[stream.index] = Route(new, Recoder(new, is_stamped=target not in _UNSTAMPED, end=end))
        if route := routes.get(stream.index):
            route.stream.disposition = stream.disposition
            tags = own_tags(stream.metadata)
            route.stream.metadata.clear()
            route.stream.metadata.update(titled(clips.stream_tags(tags) if is_stripped else tags))
            if is_stripped and codec == "vorbis" and not route.recoder:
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


def _keeps_time(stream: Any, clip: Clip, target: str) -> bool:
    """Whether a copy of the stream's packets would be played at their times."""
    sound = clip.timeline.sounds.get(stream.index)
    if sound is None:
        return True
    if target not in _UNSTAMPED:
        # Other containers state the rate and the channels once, for all recordings.
        return target in STREAMED or not sound.changes_kind
    if stream.container.format.name == "avi" and stream.codec_context.name.startswith(_MISTIMED_IN_AVI):
        return False
    is_on_time = sound.is_continuous and abs(sound.start - clip.origin) <= UNNOTICED_MOVE
    return is_on_time and target not in _FRAME_BY_FRAME


def _recoded(
    stream: Any, codec: str, output: OutputContainer, target: str, warnings: list[str], *, is_taken: bool
) -> Any:
    """Sound that only needs silence added keeps its channels and its rate, and plain samples their depth."""
    fits = target in _UNSTAMPED and is_taken
    new = codec if fits and codec in _ONLY_SOUND["mxf"] else _SOUND_CODECS.get(target, "aac")
    layout = "mono" if stream.codec_context.channels == 1 and target != "dv" else "stereo"
    is_mixed = stream.codec_context.channels > 2 and not fits
    if stream.codec_context.channels > 2 and fits:
        layout = stream.codec_context.layout.name
    if new != codec or not fits:
        mixed = f", mixed down from {stream.codec_context.channels} channels to 2" if is_mixed else ""
        change = f"{codec}, and is now {new}" if new != codec else f"coded anew as {new}"
        warnings.append(f"The sound was {change}{mixed}.")
    # FFmpeg 9's default coder may never finish a loud sound that follows silence.
    options = {"aac_coder": "twoloop"} if new == "aac" else {}
    rate = stream.codec_context.rate if fits else _RATE
    return output.add_stream(new, rate, options, layout=layout, bit_rate=192_000)


def _can_copy(stream: Any, codec: str, target: str) -> bool:
    """Some containers refuse a stream only as they write their header, so that is tried first."""
    is_own = CONTAINERS.get(target, target) in stream.container.format.name.split(",")
    if not is_own and codec.startswith(_ONLY_OWN.get(target, ())):
        return False
    if target in _ONLY_SOUND and stream.type == "audio":
        if codec not in _ONLY_SOUND[target]:
            return False
        if target in ("mxf", "dv"):  # Their headers need a picture too.
            return bool(
                stream.codec_context.rate == _RATE and (target == "mxf" or stream.codec_context.channels == 2)
            )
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


def copied(
    original: InputContainer,
    routes: dict[int, Route],
    warnings: list[str],
    timeline: Timeline,
    origin: Fraction = Fraction(0),
) -> Iterator[Any]:
    """The other streams' packets, with times that count from the timeline's `origin`."""
    for place, packet in enumerate(original.demux()):
        if (route := routes.get(packet.stream.index)) is None:
            continue
        move = timeline.move_of(packet.stream.index, place) - origin
        tick = Fraction(packet.stream.time_base or 1)
        if route.recoder:
            for sound in _decoded(packet):
                time = None if sound.pts is None else sound.pts * tick + move
                yield from route.recoder.code(sound, time)
        elif packet.size and (route.can_hide or not packet.is_discard):
            ticks = round(move / tick)
            packet.pts, packet.dts = (None if at is None else at + ticks for at in (packet.pts, packet.dts))
            packet.stream = route.stream
            yield packet
    recoders = [route.recoder for route in routes.values() if route.recoder]
    for recoder in recoders:
        yield from recoder.finish()
    if (cut := max((recoder.cut for recoder in recoders), default=0)) > _UNNOTICED_CUT:
        warnings.append(f"The format has no place for {cut:.2f} s of sound beside the frames. Choose mp4.")


def _decoded(packet: Any) -> list[av.AudioFrame]:
    """As in a player, a packet that is damaged, or was cut where two recordings meet, is silent."""
    try:
        return list(packet.decode())
    except av.InvalidDataError:
        return []
