"""The boxes that AVIF, HEIC, MP4 and JPEG 2000 files are made of."""

import io
from collections.abc import Callable, Iterator, Sequence

from pellucid.formats.contents import File, file_size, read_exactly

Box = tuple[bytes, bytes]


def spans(file: File) -> Iterator[tuple[bytes, int, int]]:
    """Each top-level box's type and the start and end of its body. Raises EOFError at a box that is cut."""
    position, total = 0, file_size(file)
    while position + 8 <= total:
        file.seek(position)
        size, kind = int.from_bytes(file.read(4)), file.read(4)
        if size == 1:
            size = int.from_bytes(read_exactly(file, 8))
        start, end = file.tell(), position + size if size else total
        if end < start or not kind.replace(b" ", b"").isalnum():
            return  # Phones add trailers that are not boxes.
        if end > total:
            raise EOFError
        yield kind, start, end
        position = end


def split(data: bytes) -> list[Box]:
    return [(kind, data[start:end]) for kind, start, end in spans(io.BytesIO(data))]


def box(kind: bytes, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return (len(body) + 8).to_bytes(4) + kind + body


def joined(boxes: list[Box]) -> bytes:
    return b"".join(box(kind, body) for kind, body in boxes)


def children(data: bytes, wanted: bytes) -> list[Box]:
    """The boxes of one kind, without a copy of the others."""
    return [(kind, data[start:end]) for kind, start, end in spans(io.BytesIO(data)) if kind == wanted]


def edited(data: bytes, path: Sequence[bytes], change: Callable[[list[Box]], list[Box]]) -> bytes:
    """These boxes, with a change to those that lie within each box at the end of this path."""
    if not path:
        return joined(change(split(data)))
    return joined(
        [(kind, edited(body, path[1:], change) if kind == path[0] else body) for kind, body in split(data)]
    )
