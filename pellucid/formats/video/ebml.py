"""The elements of which Matroska and WebM files are made."""

import io
from collections.abc import Iterator

from pellucid.formats.contents import File, read_exactly

SEGMENT, TRACKS, TRACK, VIDEO = 0x18538067, 0x1654AE6B, 0xAE, 0xE0
_VOID = 0xEC

Element = tuple[int, bytes]


def read_head(file: File) -> tuple[int, int | None] | None:
    """An element's kind and size, which a live recording leaves open. None where no element begins."""
    kind, size = _number(file), _number(file)
    if kind is None or size is None:
        return None
    marker = 1 << size.bit_length() - 1
    return kind, None if size == 2 * marker - 1 else size - marker


def _number(file: File) -> int | None:
    """With its leading bit, which tells its length."""
    first = read_exactly(file, 1)
    return int.from_bytes(first + read_exactly(file, 8 - first[0].bit_length())) if first[0] else None


def read_tracks(file: File) -> tuple[int, bytes]:
    """Where the list of tracks begins in a file of FFmpeg's, and its bytes."""
    file.seek(0)
    while head := read_head(file):
        if head[0] == TRACKS:
            return file.tell(), read_exactly(file, head[1] or 0)
        file.seek(0 if head[0] == SEGMENT else head[1] or 0, io.SEEK_CUR)
    raise EOFError


def split(body: bytes) -> Iterator[Element]:
    file = io.BytesIO(body)
    while file.tell() < len(body) and (head := read_head(file)):
        yield head[0], file.read(head[1])


def element(kind: int, body: bytes) -> bytes:
    length = ((len(body) + 1).bit_length() + 6) // 7
    return kind.to_bytes((kind.bit_length() + 7) // 8) + (1 << 7 * length | len(body)).to_bytes(length) + body


def padding(size: int) -> bytes:
    """Of at least 9 bytes."""
    return bytes([_VOID, 1]) + (size - 9).to_bytes(7) + bytes(size - 9)
