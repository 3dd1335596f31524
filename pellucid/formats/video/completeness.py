"""Whether a clip is cut off. FFmpeg would quietly give the frames that come before the cut."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import av

from pellucid.formats.bitstreams.boxes import spans
from pellucid.formats.contents import File, check_length, file_size
from pellucid.formats.video import ebml
from pellucid.formats.video.clip import open_clip, picture_stream

_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_TS_PACKET_SIZES = (188, 192, 204)
_PACK = b"\0\0\x01\xba"
_MXF_ENDS = [bytes.fromhex(f"060e2b34020501010d01020101{kind}") for kind in ("11", "04")]
_DV_BYTES, _TAIL_BYTES = (120_000, 144_000), 4 << 20
_LONGEST_GROUP = 600
_CUT = "The clip is cut off: it was read as far as it goes, and its last frame may be damaged."


def check_complete(file: File, name: str) -> None:
    """Refuse a container that declares more than there is."""
    file.seek(0)
    head = file.read(4096)
    if name in ("mp4", "mov") and b"moov" not in [kind for kind, _, _ in spans(file)]:
        raise EOFError
    if name == "avi":
        check_length(file, int.from_bytes(head[4:8], "little") % (2**32 - 1), "AVI")
    if name == "wmv" and (properties := head.partition(_ASF_PROPERTIES)[2][:76]) and not properties[72] & 1:
        check_length(file, int.from_bytes(properties[24:32], "little"), "WMV")
    if name in ("mkv", "webm"):
        _walk_matroska(file)


def _walk_matroska(file: File) -> None:
    """A live recording states no size for its segment and clusters, so what they hold is looked at."""
    position, total = 0, file_size(file)
    while position < total:
        file.seek(position)
        if (head := ebml.read_head(file)) is None:
            return
        kind, size = head
        position = file.tell() + (size or 0)
        if position > total:
            raise EOFError
        if kind == ebml.SEGMENT and size is not None:
            return


def warn_if_cut(file: File, name: str) -> list[str]:
    """A cut exactly between two frames cannot be told from an end."""
    ends_whole = _END_CHECKS.get(name, lambda file, name: True)
    return [] if ends_whole(file, name) else [_CUT]


@contextmanager
def told_as_cut(file: File, name: str) -> Iterator[None]:
    """Where FFmpeg cannot begin with a stream that is cut off, that is why."""
    try:
        yield
    except av.FFmpegError:
        if name not in ("h264", "mpegts") and warn_if_cut(file, name):
            raise EOFError from None
        raise


def _tail(file: File) -> bytes:
    file.seek(max(file_size(file) - _TAIL_BYTES, 0))
    return file.read()


def _ends_program_stream(file: File, _: str) -> bool:
    """Its last pack's packets each state their length."""
    tail = _tail(file).rstrip(b"\0")
    position = tail.rfind(_PACK)
    if position < 0 or len(tail) < position + 14:
        return position < 0
    position += 14 + (tail[position + 13] & 7) if tail[position + 4] >> 6 == 1 else 12
    while tail.startswith(b"\0\0\x01", position) and tail[position + 3 : position + 4] > b"\xba":
        position += 6 + int.from_bytes(tail[position + 4 : position + 6].ljust(2, b"\xff"))
    return position <= len(_tail(file))


def _ends_flash_video(file: File, _: str) -> bool:
    """Each tag is followed by its length."""
    length = int.from_bytes(_tail(file)[-4:])
    file.seek(max(file_size(file) - 4 - length, 0))
    return int.from_bytes(file.read(4)[1:]) + 11 == length


def _ends_with_a_footer(file: File, _: str) -> bool:
    """An MXF file ends in an index of its partitions, or else in the last of them."""
    return any(key in _tail(file) for key in _MXF_ENDS)


def _ends_with_a_whole_frame(file: File, name: str) -> bool:
    if name == "mpegts" and all(file_size(file) % size for size in _TS_PACKET_SIZES):
        return False
    with open_clip(file, name) as container:
        stream = picture_stream(container)
        last = list(deque(filter(lambda packet: packet.size, container.demux(stream)), _LONGEST_GROUP))
        start = max((index for index, packet in enumerate(last) if packet.is_keyframe), default=None)
        return start is None or not _ends_badly(stream, last[start:])


def _ends_badly(stream: av.VideoStream, packets: list[Any]) -> bool:
    decoder = stream.codec_context
    decoder.thread_count, decoder.options = 1, {"err_detect": "bitstream+buffer+explode"}
    try:
        for packet in packets[:-1]:
            decoder.decode(packet)
    except av.FFmpegError:  # An open group of pictures, or damage that is not at the end.
        return False
    try:
        return any(frame.is_corrupt for frame in (*decoder.decode(packets[-1]), *decoder.decode(None)))
    except av.FFmpegError:
        return True


# A recording in these may stop anywhere and still be played, so they are read with a warning.
_END_CHECKS: dict[str, Callable[[File, str], bool]] = {
    "mpeg": _ends_program_stream,
    "mpegts": _ends_with_a_whole_frame,
    "h264": _ends_with_a_whole_frame,
    "flv": _ends_flash_video,
    "dv": lambda file, _: any(file_size(file) % size == 0 for size in _DV_BYTES),
    "mxf": _ends_with_a_footer,
}
