"""The boxes in which MP4 and QuickTime describe a picture track beyond its codec."""

import itertools

from pellucid.formats.bitstreams.boxes import Box, box, edited, spans, split
from pellucid.formats.contents import MAX_METADATA_BYTES, File

#: FFmpeg writes these only from side data that PyAV cannot set.
CARRIED = {
    b"dvcC": "Dolby Vision",
    b"dvvC": "Dolby Vision",
    b"mdcv": "HDR10's mastering display",
    b"clli": "HDR10's light levels",
    b"amve": "the viewing environment",
    b"st3d": "the stereo layout",
    b"sv3d": "the spherical projection",
}
_TABLES = (b"trak", b"mdia", b"minf", b"stbl")
# The fixed fields of a picture's entry, after which its boxes follow.
_FIELDS_BYTES = 78
_DOLBY_ONLY = (b"dvh1", b"dvhe")


def read_movie(file: File) -> tuple[int, int, bytes]:
    start, end = next((start, end) for kind, start, end in spans(file) if kind == b"moov")
    file.seek(start)
    return start, end, file.read(min(end - start, 16 * MAX_METADATA_BYTES))


def _is_picture(media: list[Box]) -> bool:
    return dict(media).get(b"hdlr", b"")[8:12] == b"vide"


def read_entry(file: File, track: int = 0) -> tuple[bytes, list[Box]]:
    """The codec's four letters, and those of its boxes that are carried, of one of the picture tracks."""
    every = (
        split(dict(split(body)).get(b"mdia", b""))
        for kind, body in split(read_movie(file)[2])
        if kind == b"trak"
    )
    for media in itertools.islice(filter(_is_picture, every), track, None):
        tables = dict(split(dict(split(dict(media)[b"minf"]))[b"stbl"]))
        tag, entry = split(tables[b"stsd"][8:])[0]
        return tag, [(kind, body) for kind, body in split(entry[_FIELDS_BYTES:]) if kind in CARRIED]
    return b"", []


def add_to_entry(file: File, tag: bytes, boxes: list[Box], *, has_dolby_vision: bool, track: int = 0) -> None:
    """The movie's box is the last in the file, so it can grow."""
    # An enhancement layer is not carried, and its configuration would promise one.
    boxes = [
        (kind, body)
        for kind, body in boxes
        if not kind.startswith(b"dv") or (has_dolby_vision and not body[3] & 2)
    ]
    if not boxes:
        return

    def extended(tables: list[Box]) -> list[Box]:
        own, entry = split(dict(tables)[b"stsd"][8:])[0]
        inner = dict(split(entry[_FIELDS_BYTES:])) | dict(boxes)
        entry = box(
            tag if tag in _DOLBY_ONLY and has_dolby_vision else own,
            entry[:_FIELDS_BYTES],
            *(box(*each) for each in inner.items()),
        )
        return [(kind, body[:8] + entry if kind == b"stsd" else body) for kind, body in tables]

    pictures = itertools.count()

    def with_boxes(media: list[Box]) -> list[Box]:
        is_meant = _is_picture(media) and next(pictures) == track
        return [
            (kind, edited(body, _TABLES[3:], extended) if kind == b"minf" and is_meant else body)
            for kind, body in media
        ]

    start, _, movie = read_movie(file)
    file.seek(start - 8)
    file.write(box(b"moov", edited(movie, _TABLES[:2], with_boxes)))
