"""A clip has a picture track for each image, and the sound, subtitles and chapters once."""

from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from typing import Any

import av
import numpy as np

from pellucid.erasure import with_erased
from pellucid.formats.contents import File
from pellucid.formats.joining.pieces import Joining
from pellucid.formats.video.aspect import state_aspect, with_room
from pellucid.formats.video.clip import (
    CONTAINERS,
    muxer_options,
    open_clip,
    picture_stream,
    picture_streams,
    rate_of,
    size_of,
)
from pellucid.formats.video.inventory import own_tags
from pellucid.formats.video.muxing import mux
from pellucid.formats.video.other_streams import copied, route_streams, titled
from pellucid.formats.video.pixels import UNSPECIFIED
from pellucid.formats.video.planning import STATE_COLOUR
from pellucid.formats.video.sample_entry import add_to_entry, read_entry
from pellucid.formats.video.timeline import Timeline
from pellucid.image import Image


def join(joining: Joining, file: File) -> list[str]:
    target, warnings = joining.target.name, list[str]()
    with ExitStack() as stack:
        files = [stack.enter_context(piece.path.open("rb")) for piece in joining.pieces]
        pictures = [picture_stream(stack.enter_context(open_clip(each, target))) for each in files]
        first = stack.enter_context(open_clip(files[0], target))
        given = picture_streams(
            stack.enter_context(open_clip(joining.original(), joining.source.format.name))
        )
        tags = own_tags(first.metadata)
        options = muxer_options(target, tags, states_colour=any(map(_needs_colour_box, pictures)))
        with av.open(file, "w", CONTAINERS.get(target, target), options) as output:
            output.metadata.update(tags)
            sources = [
                _packets(own, _track(output, own, given[piece.number].disposition, target))
                for piece, own in zip(joining.pieces, pictures, strict=True)
            ]
            # Whatever had to be left out is not in the pieces.
            screened = with_erased(Image(np.empty(0), metadata={"target": target}), False)
            routes = route_streams(first, output, screened, warnings)
            mux(output, [*sources, copied(first, routes, warnings, Timeline())], target)
        for track, (own, stream) in enumerate(zip(files, pictures, strict=True)):
            aspect, size = Fraction(stream.sample_aspect_ratio or 1), size_of(stream)
            state_aspect(file, target, aspect, size, rate_of(stream), track)
            if target in ("mp4", "mov"):
                add_to_entry(file, *read_entry(own), has_dolby_vision=True, track=track)
    return warnings


def _needs_colour_box(stream: av.VideoStream) -> bool:
    context = stream.codec_context
    return context.codec.canonical_name not in STATE_COLOUR and context.colorspace != UNSPECIFIED


def _track(output: Any, own: av.VideoStream, disposition: object, target: str) -> Any:
    stream = output.add_stream_from_template(own, opaque=True)
    stream.time_base, stream.disposition = own.time_base, disposition
    stream.metadata.clear()
    stream.metadata.update(with_room(titled(own_tags(own.metadata)), target))
    if target in ("mp4", "mov", "avi"):
        stream.codec_context.codec_tag = own.codec_context.codec_tag
    return stream


def _packets(own: av.VideoStream, stream: Any) -> Iterator[Any]:
    container: Any = own.container
    for packet in container.demux(own):
        if packet.size:
            packet.stream = stream
            yield packet
