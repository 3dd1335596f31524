"""Carrying a clip's sound, subtitles, attachments and chapters into the new file."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import av
from av.container import InputContainer, OutputContainer

from pellucid.formats.video.inventory import own_tags

_SOUND_CODECS = {
    "webm": "libopus",
    "mpeg": "mp2",
    "wmv": "wmav2",
    **dict.fromkeys(("avi", "mxf", "dv"), "pcm_s16le"),
}
# FFmpeg would take any sound for these, and fail later.
_ONLY_PCM = ("mxf", "dv")


class Route(NamedTuple):
    """Where one of the input's other streams goes."""

    stream: Any
    recodes: bool


def route_streams(
    original: InputContainer, output: OutputContainer, target: str, is_stripped: bool, warnings: list[str]
) -> dict[int, Route]:
    """An output stream for each one that can be held, by its index. The audit names the others."""
    routes: dict[int, Route] = {}
    for stream in (*original.streams.audio, *original.streams.subtitles):
        codec = stream.codec_context and stream.codec_context.name
        with suppress(ValueError):
            if target not in _ONLY_PCM or (str(codec).startswith("pcm_s") and str(codec).endswith("le")):
                routes[stream.index] = Route(output.add_stream_from_template(stream), False)
        if stream.index not in routes and isinstance(stream, av.AudioStream) and codec:
            new, layout = (
                _SOUND_CODECS.get(target, "aac"),
                "mono" if stream.channels == 1 and target != "dv" else "stereo",
            )
            mixed = f", mixed down from {stream.channels} channels to 2" * (stream.channels > 2)
            warnings.append(f"The sound was {codec}, and is now {new}{mixed}.")
            routes[stream.index] = Route(output.add_stream(new, 48000, layout=layout, bit_rate=192_000), True)
        if route := routes.get(stream.index):
            route.stream.disposition = stream.disposition
            tags = own_tags(stream.metadata)
            route.stream.metadata.clear()
            route.stream.metadata.update(
                titled({key: text for key, text in tags.items() if key == "language" or not is_stripped})
            )
    for attached in original.streams.attachments if target == "mkv" and not is_stripped else ():
        output.add_attachment(
            attached.name or "attachment", attached.mimetype or "application/octet-stream", attached.data
        )
    if not is_stripped:
        output.set_chapters(original.chapters())
    return routes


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
