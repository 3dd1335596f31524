"""What the boxes of a HEIC or AVIF file tell, beyond what their decoders do."""

import io
import struct

from pellucid.formats.bitstreams import av1, hevc
from pellucid.formats.bitstreams.boxes import Box, box, edited, spans
from pellucid.formats.contents import Inventory, quoted
from pellucid.formats.pictures.heif.heif_attached import kinds_of_maps
from pellucid.formats.pictures.heif.heif_items import Heif

# These say how the samples are coded and shown.
_OF_THE_SAMPLES = b"ftyp meta mdat free skip ispe pixi hvcC av1C irot imir clap auxC colr a1op a1lx lsel"
_OF_THE_SAMPLES += b" hvc1 av01 grid iden iovl tmap"
_HEAD_BYTES, _MOST_ITEMS = 2048, 1024
_SAMPLE_TABLES = (b"trak", b"mdia", b"minf", b"stbl")


def is_lossless(file: Heif) -> bool:
    """Whether any picture but its maps is, since a thumbnail beside a lossless one need not be."""
    maps = kinds_of_maps(file, file.primary)
    maps |= {tile: "" for number in maps for tile in file.items[number].links.get(b"dimg", ())}
    items = [item for number, item in file.items.items() if number not in maps][:_MOST_ITEMS]
    if configurations := {body for item in items if (body := item.find(b"hvcC"))}:
        return any(map(hevc.is_lossless, configurations))
    return any(av1.is_lossless(bytes(item.extents[0][:_HEAD_BYTES])) for item in items if item.extents)


def inventory(data: bytes, file: Heif) -> Inventory:
    properties = [each for item in file.items.values() for each in item.properties]
    kinds = [kind for kind, _, _ in spans(io.BytesIO(data))] + [item.kind for item in file.items.values()]
    kinds += [kind for kind, body, _ in properties if kind != b"pasp" or body[:4] != body[4:]]
    known = {b"Exif": ("EXIF", "exif"), b"mime": ("XMP", "xmp"), b"moov": ("the clip", "heic_clip")}
    known[b"mpvd"] = known[b"moov"]
    found = dict(
        known.get(kind, (f"the box {quoted(kind)}", ""))
        for kind in kinds
        if kind not in _OF_THE_SAMPLES.split()
    )
    if any(kind == b"colr" and body[:4] != b"nclx" for kind, body, _ in properties):
        found["the ICC profile"] = "icc"
    if any(b"thmb" in item.links for item in file.items.values()):
        found["the thumbnail"] = ""
    return found | dict.fromkeys(kinds_of_maps(file, file.primary).values(), "attached")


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
