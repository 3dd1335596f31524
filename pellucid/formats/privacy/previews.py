"""Metadata without the pictures in it.

Previews come in too many layouts to know, so whatever is large enough for one and is not plain text goes.
Each function returns the very object that it was given, if there was nothing to take.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from pellucid.erasure import Erased
from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.boxes import Box
from pellucid.formats.bitstreams.ifd import Directory, Entry
from pellucid.formats.pictures.apple_notes import MAKER_NOTE, headroom_note
from pellucid.formats.pictures.attachments import GAIN_MAP, Attached

T = TypeVar("T")

# A grey picture of 14 x 14 pixels. No JPEG is as small.
_SMALLEST_PICTURE = 196
# On average, in characters. XML has longer ones than prose.
_LONGEST_WORDS = 100
# Base64 or hexadecimal digits, in lines.
_ENCODED = re.compile(r"(?<![A-Za-z0-9+/_-])(?:[A-Za-z0-9+/_-]{32,}+={0,2}(?:\s|&#x?[0-9A-Fa-f]+;|\\n)*+)++")
_LAST_LINE = re.compile(r"[A-Za-z0-9+/_-]*={0,2}")
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0b\x0c\x0e-\x1f\x7f]")
_XMP_PICTURES = re.compile(rb"<((?:xmp|xap):Thumbnails)\b[^<>]*(?<!/)>.*?(?:</\1>|\Z)", re.DOTALL)

# Where strips, tiles, further directories and a JPEG lie. A new directory would not have them there.
_OFFSETS = (273, 279, 324, 325, 330, 513, 514)
# Numbers that describe no scene: the transfer function, GeoTIFF's keys and models, and the ICC profile.
_TABLES = (301, 33550, 33922, 34264, 34735, 34736, 50844, 34675)
# The user's comment, and Windows' title, comment, author, keywords and subject, which may be UTF-16.
_WIDE_TEXT = (37510, *range(40091, 40096))
_XMP_TAG, _IPTC_TAG, _PHOTOSHOP_TAG = 700, 33723, 34377

_RESOURCE = re.compile(rb"8BIM(..)(.)", re.DOTALL)
_IPTC_RESOURCE, _PATHS = 1028, range(2000, 3000)
_IPTC_DATASET = re.compile(rb"\x1c(..)(..)", re.DOTALL)
_IPTC_OBJECTS = (b"\x02\xc8", b"\x02\xc9", b"\x02\xca", b"\x08\x0a")
# GeoJP2's box, and GML's label.
_MAP_BOXES = re.compile(rb"\xb1\x4b\xf8\xbd\x08\x3d\x4b\x43|....lbl gml\.data", re.DOTALL)
_IMAGEJ_SIZES, _IMAGEJ_BLOCKS = 50838, 50839
_IMAGEJ_PLAIN = (b"info", b"labl", b"rang", b"luts", b"prop")
_DPX_HEADER_BYTES = 2048
# The profile's gain tables follow the scene's light. Opcodes, profiles and spectra are the camera's own.
_DNG_TONE_MAPS = (52525, 52544)
DNG_PROFILES = (50831, 50833)
DNG_TABLES = (51008, 51009, 51022, 52533, 52534, 52535, 52543)


def is_opaque(data: bytes) -> bool:
    """Whether it is large enough for a picture, and is not plain text."""
    data = data.strip(b"\0\n\r ")
    if len(data) < _SMALLEST_PICTURE:
        return False
    text = data.decode(errors="replace")
    # Text in an old encoding has some bytes that are no UTF-8, and zeros may part one text from the next.
    is_printable = text.count("\N{REPLACEMENT CHARACTER}") + text.count("\0") < len(text) / 10
    # The samples of a picture in middle greys are all printable, but are not words.
    has_words = len(text.split()) > len(text) / _LONGEST_WORDS or text[0] + text[-1] in ("{}", "[]", "<>")
    is_text = is_printable and has_words and not _CONTROL_CHARACTER.search(text)
    return not is_text or without_encoded(text) is not text


def unless_opaque(data: bytes) -> bytes | None:
    return None if is_opaque(data) else data


def without_encoded(value: Any) -> Any:
    """Text, or a nest of it, without long runs of base64 or hexadecimal digits."""
    if isinstance(value, bytes):
        return _same_or(value, without_encoded(value.decode("latin-1")).encode("latin-1"))
    if isinstance(value, str):
        return _same_or(value, "".join(_between_runs(value)))
    if isinstance(value, dict):
        return _changed(value, {key: without_encoded(item) for key, item in value.items()})
    if isinstance(value, list):
        items = [*map(without_encoded, value)]
        return value if all(new is old for new, old in zip(items, value, strict=True)) else items
    return value


def _between_runs(text: str) -> Iterator[str]:
    position = 0
    for run in _ENCODED.finditer(text):
        # A ruler of dashes is no code.
        if len(run[0]) >= _SMALLEST_PICTURE and len(set(run[0])) > 3:
            yield text[position : run.start()]
            position = _LAST_LINE.match(text, run.end()).end()  # type: ignore[union-attr]
    yield text[position:]


def _same_or(old: T, new: T) -> T:
    return old if new == old else new


def _changed(old: Mapping[Any, Any], new: dict[Any, Any]) -> Any:
    return old if len(old) == len(new) and all(old[key] is item for key, item in new.items()) else new


def fields(texts: Mapping[str, str]) -> Any:
    """A field that holds a picture goes whole."""
    return _changed(texts, {name: text for name, text in texts.items() if without_encoded(text) is text})


def xmp(packet: bytes) -> bytes:
    return _same_or(packet, without_encoded(_XMP_PICTURES.sub(b"", packet)))


def exif(block: bytes) -> bytes | None:
    """It is built anew, since editors unlink a thumbnail and leave its bytes."""
    directory = ifd.exif_directory(block)
    left = tags(directory)
    if isinstance(own := directory.get(ifd.EXIF_POINTER), Mapping):
        # Any other maker's notes hold offsets, which would be wrong in a new block.
        kept = {code: entry for code, entry in left[ifd.EXIF_POINTER].items() if code != MAKER_NOTE}
        left = {**left, ifd.EXIF_POINTER: kept | headroom_note(own)}
    built = ifd.exif_block(left)
    if len(block) - len(built) < _SMALLEST_PICTURE / 2 and tags(directory) is directory:
        return block
    return built if left else None


def tags(directory: Directory) -> Any:
    left = {code: _tag(code, entry) for code, entry in directory.items() if code not in _OFFSETS}
    return _changed(directory, {code: entry for code, entry in left.items() if entry is not None})


def _tag(code: int, entry: Entry | Directory) -> Any:
    if not isinstance(entry, Entry):
        return tags(entry)
    if reduce := {_XMP_TAG: xmp, _IPTC_TAG: iptc, _PHOTOSHOP_TAG: photoshop}.get(code):
        return _same_or(entry, Entry(entry.type if (data := reduce(entry.data)) is entry.data else 1, data))
    data = entry.data.replace(b"\0", b"") if code in _WIDE_TEXT else entry.data
    return entry if code in _TABLES or not is_opaque(data) else None


def page_tags(pages: Sequence[Any]) -> Sequence[Any]:
    left = [
        replace(
            page,
            tags=tags(page.tags),
            descriptions=[Entry(each.type, without_encoded(each.data)) for each in page.descriptions],
        )
        for page in pages
    ]
    return _same_or(pages, left)


def photoshop(resources: bytes) -> bytes:
    """Each has a code, a name and a body, all of even length."""
    left, position = [], 0
    while head := _RESOURCE.match(resources, position):
        code, size_at = int.from_bytes(head[1]), head.end() + (head[2][0] | 1)
        size = int.from_bytes(resources[size_at : size_at + 4])
        body = resources[size_at + 4 : size_at + 4 + size]
        body = iptc(body) if code == _IPTC_RESOURCE else body
        if code == _IPTC_RESOURCE or code in _PATHS or not is_opaque(body):
            left += [resources[position:size_at], len(body).to_bytes(4), body, bytes(len(body) % 2)]
        position = size_at + 4 + size + size % 2
    return _with_rest(resources, left, position)


def iptc(datasets: bytes) -> bytes:
    left, position = [], 0
    while (head := _IPTC_DATASET.match(datasets, position)) and head[2][0] < 0x80:  # Else over 32 kB.
        position = head.end() + int.from_bytes(head[2])
        if head[1] not in _IPTC_OBJECTS:
            left.append(datasets[head.start() : position])
    return _with_rest(datasets, left, position)


def _with_rest(old: bytes, parts: list[bytes], end: int) -> bytes:
    """What could not be parsed begins at `end`. The last part may have gained its padding."""
    new = b"".join(parts) + (unless_opaque(old[end:]) or b"")
    return old if old.rstrip(b"\0") == new.rstrip(b"\0") else new


def boxes(found: list[Box]) -> list[Box]:
    """Or PNG's chunks."""
    return _same_or(
        found, [(kind, body) for kind, body in found if _MAP_BOXES.match(body) or not is_opaque(body)]
    )


def imagej(found: Mapping[int, Entry]) -> Mapping[int, Entry]:
    """An overlay may be a picture. The first block lists each kind of block and its count."""
    if not {_IMAGEJ_SIZES, _IMAGEJ_BLOCKS} <= found.keys():
        return found
    data, sizes = found[_IMAGEJ_BLOCKS].data, [*map(int, found[_IMAGEJ_SIZES].numbers)] or [0]
    step = 1 if data.startswith(b"IJIJ") else -1
    head, kept, position, rest = data[:4], list[bytes](), sizes[0], iter(sizes[1:])
    for at in range(4, min(sizes[0], len(data)), 8):
        blocks = []
        for _, size in zip(range(int.from_bytes(data[at + 4 : at + 8][::step])), rest, strict=False):
            blocks.append(data[position : (position := position + size)])
        if data[at : at + 4][::step] in _IMAGEJ_PLAIN or not any(map(is_opaque, blocks)):
            head, kept = head + data[at : at + 8], kept + blocks
    if len(kept) == len(sizes) - 1:
        return found
    left = {code: entry for code, entry in found.items() if code not in (_IMAGEJ_SIZES, _IMAGEJ_BLOCKS)}
    lengths = Entry(ifd.LONG, b"".join(len(block).to_bytes(4, "little") for block in (head, *kept)))
    blocks_left = {_IMAGEJ_SIZES: lengths, _IMAGEJ_BLOCKS: Entry(ifd.BYTE, b"".join([head, *kept]))}
    return left | blocks_left if kept else left


def nifti(header: Any) -> Any:
    plain = [each for each in header.extensions if not is_opaque(each.content)]
    if len(plain) == len(header.extensions):
        return header
    header = header.copy()
    header.extensions[:] = plain
    return header


def dpx(header: bytes) -> bytes:
    """A postage stamp is kept in the user's area, whose size is at byte 32."""
    if not is_opaque(header[_DPX_HEADER_BYTES:].strip(b"\xff")):
        return header
    return header[:32] + bytes(4) + header[36:_DPX_HEADER_BYTES]


def dng(own: Mapping[int, Entry]) -> Any:
    def is_plain(code: int, entry: Entry) -> bool:
        is_known = code in (*DNG_TABLES, *DNG_PROFILES) or entry.type not in ifd.BYTE_TYPES
        return code not in _DNG_TONE_MAPS and (is_known or not is_opaque(entry.data))

    return _changed(own, {code: entry for code, entry in own.items() if is_plain(code, entry)})


def attached(pictures: list[Attached], erased: Erased) -> list[Attached] | None:
    """Its writer paints over those places in a gain map, if they are known."""
    left = [each for each in pictures if each.kind == GAIN_MAP and erased is not True]
    return _same_or(pictures, left) or None
