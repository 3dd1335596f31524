"""What the boxes of a HEIC or AVIF file tell, beyond what their decoders do."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress

from pellucid.formats import av1, hevc
from pellucid.formats.boxes import Box, box, children, edited, spans, split
from pellucid.formats.contents import Inventory, quoted, read_exactly

# These say how the samples are coded and shown.
_OF_THE_SAMPLES = b"ftyp meta mdat free skip ispe pixi hvcC av1C irot imir clap auxC colr a1op a1lx lsel"
_OF_THE_SAMPLES += b" hvc1 av01 grid iden iovl tmap"
_HEAD_BYTES, _MOST_ITEMS = 2048, 1024
_SAMPLE_TABLES = (b"trak", b"mdia", b"minf", b"stbl")


def meta_of(data: bytes) -> dict[bytes, bytes]:
    return dict(split(dict(children(data, b"meta")).get(b"meta", b"")[4:]))


def _properties(meta: dict[bytes, bytes]) -> list[Box]:
    return split(dict(split(meta.get(b"iprp", b""))).get(b"ipco", b""))


def is_lossless(data: bytes) -> bool:
    """Whether any picture in it is, since a thumbnail beside a lossless one need not be."""
    meta = meta_of(data)
    if configurations := [body for kind, body in _properties(meta) if kind == b"hvcC"]:
        return any(map(hevc.is_lossless, configurations))
    return any(av1.is_lossless(data[start : start + _HEAD_BYTES]) for start in _starts(meta))


def _starts(meta: dict[bytes, bytes]) -> Iterator[int]:
    """Where each item's data begins in the file."""
    table = io.BytesIO(meta.get(b"iloc", b""))

    def number(size: int) -> int:
        return int.from_bytes(read_exactly(table, size))

    with suppress(EOFError):
        version = number(4) >> 24
        (offset_bytes, length_bytes), (base_bytes, index_bytes) = divmod(number(1), 16), divmod(number(1), 16)
        index_bytes, item_bytes = index_bytes if version else 0, 4 if version > 1 else 2
        for _ in range(min(number(item_bytes), _MOST_ITEMS)):
            number(item_bytes + (4 if version else 2))
            base, count = number(base_bytes), number(2)
            extents = read_exactly(table, count * (index_bytes + offset_bytes + length_bytes))
            yield base + int.from_bytes(extents[index_bytes : index_bytes + offset_bytes])


def inventory(data: bytes) -> Inventory:
    meta = meta_of(data)
    items = meta.get(b"iinf", bytes(6))
    entries = [body[10 if body[0] > 2 else 8 :] for _, body in split(items[8 if items[0] else 6 :])]
    properties = _properties(meta)
    kinds = [kind for kind, _, _ in spans(io.BytesIO(data))] + [entry[:4] for entry in entries]
    kinds += [kind for kind, body in properties if kind != b"pasp" or body[:4] != body[4:]]
    known = {b"Exif": ("EXIF", "exif"), b"mime": ("XMP", "xmp"), b"moov": ("the clip", "heic_clip")}
    known[b"mpvd"] = known[b"moov"]
    found = dict(
        known.get(kind, (f"the box {quoted(kind)}", ""))
        for kind in kinds
        if kind not in _OF_THE_SAMPLES.split()
    )
    if any(kind == b"colr" and body[:4] != b"nclx" for kind, body in properties):
        found["the ICC profile"] = "icc"
    if b"thmb" in dict(split(meta.get(b"iref", b"")[4:])):
        found["the thumbnail"] = ""
    return found


def clip_of(data: bytes) -> tuple[int, bytes] | None:
    """A motion photo's or a burst's boxes, and where the first lay."""
    found = list(spans(io.BytesIO(data)))
    kinds = [kind for kind, _, _ in found]
    wanted = (b"mdat", b"moov") if b"moov" in kinds else (b"mpvd",) if b"mpvd" in kinds else ()
    places = [index for index, kind in enumerate(kinds) if kind in wanted]
    if not places:
        return None
    # All from there on goes along, since XMP and Samsung's index count from the end.
    start = found[places[0] - 1][2]
    return start, data[start:]


def with_clip(still: bytes, start: int, boxes: bytes) -> bytes:
    """A track finds its samples by their places in the file, which have moved."""

    def moved(table: list[Box]) -> list[Box]:
        return [
            (kind, shifted(body, kind, len(still) - start) if kind in (b"stco", b"co64") else body)
            for kind, body in table
        ]

    parts, position = [], 0
    for kind, first, end in spans(io.BytesIO(boxes)):
        own = boxes[position:end]
        if kind == b"moov":
            own = own[: first - position] + edited(boxes[first:end], _SAMPLE_TABLES, moved)
            still = _as_sequence(still)
        parts.append(box(b"free", own[8:]) if kind == b"meta" else own)
        position = end
    return b"".join([still, *parts, boxes[position:]])


def shifted(table: bytes, kind: bytes, shift: int) -> bytes:
    """A table of the samples' places, once those have moved."""
    layout = f">{int.from_bytes(table[4:8])}{'I' if kind == b'stco' else 'Q'}"
    return table[:8] + struct.pack(layout, *(place + shift for place in struct.unpack_from(layout, table, 8)))


def _as_sequence(still: bytes) -> bytes:
    """The last brand gives way, since a longer list would move the picture."""
    end = int.from_bytes(still[:4])
    return still[: end - 4] + b"msf1" + still[end:]
