"""The pixels' shape in Matroska, WebM, AVI and Y4M. FFmpeg takes it from a field that PyAV cannot set.

Only some codecs state it themselves, so it is put into the header once the file is written.
"""

import math
import re
import struct
import zlib
from collections.abc import Mapping
from fractions import Fraction

from pellucid.formats.contents import File
from pellucid.formats.video import ebml

_CHECKSUM, _NAME = 0xBF, 0x536E
_WIDTH, _HEIGHT, _SHOWN_WIDTH, _SHOWN_HEIGHT, _SHOWN_UNIT = 0xB0, 0xBA, 0x54B0, 0x54BA, 0x54B2
_AS_RATIO = b"\x03"
# Added to the track's title, and taken off again, so that nothing else in the file has to move.
_ROOM = "_" * 32
_AVI_HEAD_BYTES = 1 << 16


def with_room(tags: Mapping[str, str], target: str) -> dict[str, str]:
    """The tags to give a picture stream whose aspect is stated later."""
    if target not in ("mkv", "webm"):
        return dict(tags)
    key = next((key for key in tags if key.lower() == "title"), "title")
    return {**tags, key: tags.get(key, "") + _ROOM}


def state_aspect(
    file: File, target: str, aspect: Fraction, size: tuple[int, int], rate: Fraction, track: int = 0
) -> None:
    """Of one of the picture streams, which come first. `size` is its height and width."""
    if target in ("mkv", "webm"):
        _in_matroska(file, aspect, track, as_ratio=target == "mkv")
    elif target == "avi":
        _in_avi(file, aspect, *size, rate, track)


class Y4mFile:
    """Its header is a line of text, which must be right before the frames follow."""

    def __init__(self, file: File, aspect: Fraction) -> None:
        self._file, self._field = file, f" A{aspect.numerator}:{aspect.denominator} ".encode()

    def write(self, data: bytes) -> int:
        self._file.write(data if self._file.tell() else data.replace(b" A0:0 ", self._field, 1))
        return len(data)


def _in_matroska(file: File, aspect: Fraction, track: int, *, as_ratio: bool) -> None:
    start, old = ebml.read_tracks(file)
    tracks = [body for kind, body in ebml.split(old) if kind == ebml.TRACK]
    fields = dict(ebml.split(tracks[track]))
    fields[ebml.VIDEO] = _with_shown_size(dict(ebml.split(fields[ebml.VIDEO])), aspect, as_ratio)
    if title := fields.pop(_NAME).removesuffix(_ROOM.encode()):
        fields[_NAME] = title
    tracks[track] = _joined(fields)
    new = b"".join(ebml.element(ebml.TRACK, body) for body in tracks)
    checksum_bytes = 6 * (old[0] == _CHECKSUM)
    new += ebml.padding(len(old) - checksum_bytes - len(new))
    file.seek(start)
    file.write(ebml.element(_CHECKSUM, struct.pack("<I", zlib.crc32(new)))[:checksum_bytes] + new)


def _with_shown_size(video: dict[int, bytes], aspect: Fraction, as_ratio: bool) -> bytes:
    """A stereo clip has one already, which is that of one view."""
    width, height = (
        int.from_bytes(video.get(shown, video[stored]))
        for shown, stored in ((_SHOWN_WIDTH, _WIDTH), (_SHOWN_HEIGHT, _HEIGHT))
    )
    video.pop(_SHOWN_UNIT, None)
    shown = round(width * aspect), height
    if as_ratio and (width * aspect).denominator > 1:
        shown, video[_SHOWN_UNIT] = _ratio(width * aspect / height), _AS_RATIO
    return _joined(video | {_SHOWN_WIDTH: shown[0].to_bytes(4), _SHOWN_HEIGHT: shown[1].to_bytes(4)})


def _joined(fields: Mapping[int, bytes]) -> bytes:
    return b"".join(ebml.element(*each) for each in fields.items())


def _ratio(shape: Fraction) -> tuple[int, int]:
    """In 16 bits each."""
    return shape.limit_denominator(max(65535 // math.ceil(shape), 1)).as_integer_ratio()


def _in_avi(file: File, aspect: Fraction, height: int, width: int, rate: Fraction, track: int) -> None:
    """OpenDML's properties take the end of the room that FFmpeg keeps for the index of a very long file."""
    across, down = _ratio(width * aspect / height)
    frame = struct.pack("<5I2H3I", 0, 0, round(rate), width, height, down, across, width, height, 1)
    chunk = b"vprp" + struct.pack("<I", 68) + frame + struct.pack("<8I", *(height, width) * 2, 0, 0, 0, 0)
    file.seek(0)
    head = file.read(_AVI_HEAD_BYTES)
    place = [found.start() for found in re.finditer(b"strlstrh", head)][track] + 4
    while head[place : place + 4] not in (b"JUNK", b"indx", b""):
        place += 8 + (int.from_bytes(head[place + 4 : place + 8], "little") + 1) // 2 * 2
    size = int.from_bytes(head[place + 4 : place + 8], "little") - len(chunk)
    file.seek(place + 8 + max(size, 0))
    if size > 0 and not any(file.read(len(chunk))):
        file.seek(place + 4)
        file.write(struct.pack("<I", size))
        file.seek(place + 8 + size)
        file.write(chunk)
