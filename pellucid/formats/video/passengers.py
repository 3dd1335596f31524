"""What travels inside a coded frame and is no picture: captions, HDR10+ and Dolby Vision.

PyAV cannot hand these to an encoder, so they are moved from each of the input's packets to the output's.
"""

import re
from collections.abc import Iterator
from typing import Any

import av

from pellucid.formats.video.clip import picture_stream
from pellucid.formats.video.muxing import like

CODECS = ("h264", "hevc", "mpeg2video")
_START = b"\0\0\x01"
# Messages that are registered under ITU-T T.35, and the viewing environment.
_MESSAGES = (4, 148)
# Those that stripping keeps: the viewing environment, and after its size the codes of HDR10+ or Dolby.
_OF_THE_LIGHT = re.compile(rb"\x94|\x04\xff*[^\xff]\xb5\0[\x3b\x3c]")
_DOLBY_VISION, _CAPTIONS = 62, b"\xb2GA94"
# No codec moves a frame further than this from its place.
_MOST_WAITING = 64


class Passengers:
    def __init__(self, original: av.container.InputContainer, track: int, *, is_stripped: bool) -> None:
        self._is_stripped = is_stripped
        stream = picture_stream(original, track)
        self._codec, extra = stream.codec_context.codec.canonical_name, stream.codec_context.extradata or b""
        is_counted = self._codec != "mpeg2video" and extra.startswith(b"\x01")
        self._length_bytes = 1 + (extra[4 if self._codec == "h264" else 21] & 3) if is_counted else 0
        self._packets, self._waiting = original.demux(stream), dict[int, list[bytes]]()

    def board(self, packet: Any, time: int | None) -> Any:
        """The packet with all that the input's frame with this stamp carried."""
        if time is None:
            return packet
        while (
            time not in self._waiting
            and len(self._waiting) < _MOST_WAITING
            and (own := next(self._packets, None)) is not None
        ):
            if own.pts is not None and not own.is_discard:
                self._waiting[own.pts] = list(self._kept(bytes(own)))
        if not (carried := self._waiting.pop(time, None)):
            return packet
        units = list(_units(bytes(packet), 0))
        first = next(index for index, unit in enumerate(units) if self._is_picture(unit))
        behind = [unit for unit in carried if self._codec == "hevc" and _kind(unit, "hevc") == _DOLBY_VISION]
        units[first:first] = [unit for unit in carried if unit not in behind]
        start = b"\0" * (self._codec != "mpeg2video") + _START
        return like(packet, b"".join(start + unit for unit in units + behind))

    def _kept(self, data: bytes) -> Iterator[bytes]:
        for unit in _units(data, self._length_bytes):
            kind, head = _kind(unit, self._codec), 1 + (self._codec == "hevc")
            if (self._codec, kind) in (("h264", 6), ("hevc", 39)):
                messages = (
                    each
                    for each in _messages(unit[head:])
                    if _OF_THE_LIGHT.match(each) or not self._is_stripped
                )
                yield from (unit[:head] + _escaped(message + b"\x80") for message in messages)
            elif (self._codec, kind) == ("hevc", _DOLBY_VISION) or (
                self._codec == "mpeg2video" and unit.startswith(_CAPTIONS) and not self._is_stripped
            ):
                yield unit

    def _is_picture(self, unit: bytes) -> bool:
        return (
            _kind(unit, self._codec)
            in {"h264": range(1, 6), "hevc": range(32), "mpeg2video": range(1, 0xB0)}[self._codec]
        )


def _kind(unit: bytes, codec: str) -> int:
    return unit[0] & 31 if codec == "h264" else unit[0] >> 1 & 63 if codec == "hevc" else unit[0]


def _units(data: bytes, length_bytes: int) -> Iterator[bytes]:
    """Each follows its length, or else a start code."""
    if not length_bytes:
        yield from filter(None, data.split(_START)[1:])
        return
    position = 0
    while position + length_bytes < len(data):
        start = position + length_bytes
        position = start + int.from_bytes(data[position:start])
        if position > start:
            yield data[start:position]


def _messages(body: bytes) -> Iterator[bytes]:
    """A message's kind and its size are each a sum of bytes, of which all but the last are 255."""
    body, position = body.replace(b"\0\0\x03", b"\0\0"), 0
    while head := re.match(rb"(\xff*[^\xff])(\xff*[^\xff])", body[position : position + 600], re.DOTALL):
        end = position + head.end() + sum(head[2])
        if sum(head[1]) in _MESSAGES and end <= len(body):
            yield body[position:end]
        position = end


def _escaped(body: bytes) -> bytes:
    return re.sub(rb"\x00\x00(?=[\x00-\x03])", b"\0\0\x03", body)
