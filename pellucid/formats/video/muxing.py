"""Putting the packets of several streams into one file, each at its time."""

import heapq
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer

# An MPEG program stream stamps only the first frame that begins in each pack of this many bytes.
_PACK_BYTES = 2048


def mux(output: OutputContainer, sources: Iterable[Iterator[Any]], target: str) -> None:
    output.start_encoding()
    packets = heapq.merge(*sources, key=lambda packet: (packet.dts or 0) * packet.time_base)
    begun = set()
    for packet in in_order(iter(packets), target):
        if target == "avi" and packet.stream.type == "video" and packet.stream.index not in begun:
            begun.add(packet.stream.index)
            # FFmpeg marks the ticks that have no frame only after a first chunk.
            if (packet.dts or 0) > 0:
                output.mux(like(packet, b"", pts=0, dts=0, duration=0, is_keyframe=False))
        output.mux(packet)


def like(packet: Any, data: bytes, **changes: object) -> Any:
    """A packet with other contents."""
    new = av.Packet(data)
    for name in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe"):
        setattr(new, name, changes.get(name, getattr(packet, name)))
    return new


def each_in_its_own_pack(packets: Iterator[Any]) -> Iterator[Any]:
    """MPEG video may be stuffed with zeros before any start code."""
    for packet in packets:
        yield like(packet, bytes(packet).ljust(_PACK_BYTES, b"\0"))


def in_order(packets: Iterator[Any], target: str) -> Iterator[Any]:
    """Muxers refuse sound whose time stamps, in their own ticks, stand still or go back."""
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
