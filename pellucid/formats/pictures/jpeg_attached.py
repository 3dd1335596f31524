"""The pictures that follow a JPEG's own, such as a gain map or a second view, and their index (MPF)."""

import io
import itertools
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import imagecodecs
import numpy as np

from pellucid.erasure import erased_in
from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Entry, Structure
from pellucid.formats.pictures.attachments import GAIN_MAP, OTHER_MAP, PREVIEW, VIEW, Attached, gain_map_xmp
from pellucid.formats.pictures.jpeg_segments import APP2, Segments, segment, with_metadata
from pellucid.formats.pictures.traits import ORIENTATION, orientation_in, picture
from pellucid.formats.privacy.covering import smoothed_over
from pellucid.formats.privacy.profiles import harmless_profile
from pellucid.formats.samples import as_frames, plain
from pellucid.image import Image

_INDEX, _ISO_GAIN_MAP, _START = b"MPF\0", b"urn:iso:std:iso:ts:21496:-1\0", b"\xff\xd8\xff"
_VERSION, _COUNT, _ENTRIES = 0xB000, 0xB001, 0xB002
_ENTRY_BYTES, _MOST_PICTURES = 16, 256
# A picture's type: its class is in the third byte.
_TYPE_BITS, _REPRESENTATIVE, _PRIMARY = 0xFFFFFF, 1 << 29, 0x030000
_CLASSES = {1: PREVIEW, 2: VIEW, 5: GAIN_MAP}
# For a picture that must be coded again.
_QUALITY = 97

Tags = dict[int, Entry]


@dataclass(frozen=True, eq=False)
class _Picture(Attached):
    #: The turn that it still needs, to lie as the main picture is read.
    orientation: int
    #: Its type in the index, and the main picture's.
    types: tuple[int, int]
    #: The main picture's place among the views.
    main_tags: Tags


def read_pictures(header: Segments, trailer: bytes, max_samples: int) -> list[Attached]:
    """They are found by walking, since editors leave the index's offsets stale."""
    (types, main_tags), found = _read_index(header), list[Attached]()
    turn = orientation_in(header.metadata()["exif"])
    for index, (own, coded) in enumerate(itertools.islice(_following(trailer), _MOST_PICTURES), 1):
        metadata, code = own.metadata(), types[index] if index < len(types) else 0
        is_gain_map = own.find(APP2, _ISO_GAIN_MAP) or gain_map_xmp(metadata["xmp"] or b"")
        kind = GAIN_MAP if is_gain_map else _CLASSES.get(code >> 16, OTHER_MAP)
        # A gain map lies as the main picture is stored, whatever it says.
        has_own_turn = kind != GAIN_MAP and ORIENTATION in ifd.exif_directory(metadata["exif"] or b"")
        orientation = orientation_in(metadata["exif"]) if has_own_turn else turn
        if (is_gain_map or index < len(types)) and own.height * own.width <= max_samples:
            found.append(
                _Picture(kind, "jpeg", coded, orientation, (code, next(iter(types), _PRIMARY)), main_tags)
            )
    return found


def _following(trailer: bytes) -> Iterator[tuple[Segments, bytes]]:
    position = 0
    with suppress(EOFError, struct.error):
        while (start := trailer.find(_START, position)) >= 0:
            header = Segments.parse(trailer, start)
            if (position := header.end_of_picture(trailer)) < 0:
                return
            yield header, trailer[start:position]


def _read_index(header: Segments) -> tuple[list[int], Tags]:
    """Each picture's type, and the numbers that place this one. A later picture has only those."""
    with suppress(EOFError, ValueError, StopIteration):
        block = Structure.of(io.BytesIO(next(iter(header.find(APP2, _INDEX)))))
        tags, types = block.directory(block.first), list[int]()
        if isinstance(entries := tags.get(_ENTRIES), Entry):
            listed = np.frombuffer(entries.data, f"{block.order}u4", len(entries.data) // 4)
            types, tags = (listed[:: _ENTRY_BYTES // 4] & _TYPE_BITS).tolist(), {}
            with suppress(EOFError, ValueError):
                tags = block.directory(at) if (at := block.number(block.places(block.first).stop, 4)) else {}
        own = {code: entry for code, entry in tags.items() if isinstance(entry, Entry) and code >> 12 == 0xB}
        return types, {code: each for code, each in own.items() if each.length == 1}
    return [], {}


def prepared_pictures(image: Image) -> list[_Picture]:
    """Upright, and without what was erased or stripped. The audit names one that cannot be decoded."""
    found, is_private = [], erased_in(image) is not False or bool(image.metadata.get("stripped"))
    for each in image.metadata.get("attached", ()):
        if isinstance(each, _Picture):
            with suppress(imagecodecs.Jpeg8Error):
                is_ready = each.orientation == 1 and not is_private
                found.append(each if is_ready else replace(each, coded=_recoded(each, image, is_private)))
    return found


def _recoded(attached: _Picture, image: Image, is_private: bool) -> bytes:
    header = Segments.parse(attached.coded)
    metadata = header.metadata()
    if is_private:
        metadata = {"icc": harmless_profile(metadata["icc"]), "xmp": gain_map_xmp(metadata["xmp"] or b"")}
    decoded = np.atleast_3d(imagecodecs.jpeg8_decode(attached.coded))
    own = picture(decoded[None], orientation=attached.orientation, **metadata)
    samples, erased = as_frames(own)[0], erased_in(image)
    samples = smoothed_over(samples, erased) if isinstance(erased, np.ndarray) else samples
    coded = imagecodecs.jpeg8_encode(
        plain(samples), _QUALITY, subsampling="444", optimize=True, bitspersample=header.bits
    )
    added = [segment(APP2, _ISO_GAIN_MAP + body) for body in header.find(APP2, _ISO_GAIN_MAP)[:1]]
    if tags := _read_index(header)[1]:
        added.append(segment(APP2, _INDEX + _block({_VERSION: Entry(ifd.UNDEFINED, b"0100"), **tags}, {})))
    return b"".join(_around_segments(b"".join(with_metadata(bytes(coded), own.metadata, [])), added))


def gain_map_length(pictures: Sequence[Attached]) -> int | None:
    """Of one that the main picture's XMP must announce."""
    for each in pictures:
        if b"hdrgm:" in (Segments.parse(each.coded).metadata()["xmp"] or b""):
            return len(each.coded)
    return None


def with_pictures(main: bytes, pictures: Sequence[_Picture]) -> list[bytes]:
    """The parts of the file."""
    if not pictures:
        return [main]
    has_iso_map = any(Segments.parse(each.coded).find(APP2, _ISO_GAIN_MAP) for each in pictures)
    *parts, rest = _around_segments(main, [segment(APP2, _ISO_GAIN_MAP + bytes(4))] if has_iso_map else [])
    before = sum(map(len, parts))

    def index(main_length: int) -> bytes:
        entries = struct.pack(">3I4x", _REPRESENTATIVE | pictures[0].types[1], main_length, 0)
        # Offsets count from the index's own byte order mark.
        offset = max(main_length - before - 4 - len(_INDEX), 0)
        for each in pictures:
            entries += struct.pack(">3I4x", each.types[0], len(each.coded), offset)
            offset += len(each.coded)
        count = Entry(ifd.LONG, (len(pictures) + 1).to_bytes(4, "little"))
        tags = {
            _VERSION: Entry(ifd.UNDEFINED, b"0100"),
            _COUNT: count,
            _ENTRIES: Entry(ifd.UNDEFINED, entries),
        }
        return segment(APP2, _INDEX + _block(tags, pictures[0].main_tags))

    return [*parts, index(before + len(index(0)) + len(rest)), rest, *(each.coded for each in pictures)]


def _block(first: Tags, second: Tags) -> bytes:
    end = 8 + len(ifd.packed_directory(first, 8))
    following = ifd.packed_directory(second, end) if second else b""
    return b"MM\0*\0\0\0\x08" + ifd.packed_directory(first, 8, end if second else 0) + following


def _around_segments(coded: bytes, added: list[bytes]) -> list[bytes]:
    """The JPEG in parts, with these segments after its other metadata."""
    position = 2
    while coded[position + 1] >> 4 == 0xE or coded[position + 1] == 0xFE:
        position += 2 + int.from_bytes(coded[position + 2 : position + 4])
    return [coded[:position], *added, coded[position:]]
