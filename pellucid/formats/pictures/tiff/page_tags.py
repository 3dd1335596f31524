"""The tags that each page of a stack has for itself, such as its description and its time."""

import json
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from tifffile import TiffPage

from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Directory, Entry, Structure
from pellucid.formats.contents import MAX_METADATA_BYTES, File, file_size, read_exactly
from pellucid.formats.pictures.tiff.stack import Stack
from pellucid.formats.pictures.tiff.tags import DESCRIPTION, GEOTIFF, PAGE_NUMBER, is_of_a_page, split_history
from pellucid.formats.streams import lent

_SUBFILE_TYPE, _REDUCED_OR_MASK = 254, 5
# The resolution and the colour profile, without which a page would be shown wrongly.
_SHOWN = (282, 283, 296, 34675)


@dataclass(frozen=True)
class PageTags:
    tags: Directory = field(default_factory=dict)
    #: tifffile puts its notes in a second tag of the same code.
    descriptions: Sequence[Entry] = ()


def read(stack: Stack) -> tuple[list[PageTags], list[Directory]]:
    """For each page, the tags that may be private and those for showing it. Empty if no page needs them."""
    parent = stack.first.parent
    if parent.is_imagej or parent.is_qpi or stack.ome or (stack.offset is not None and parent.is_shaped):
        return [], []
    own, shown = list[PageTags](), list[Directory]()
    structure = Structure.of(lent(parent.filehandle))  # type: ignore[arg-type]
    bytes_left = MAX_METADATA_BYTES + file_size(structure.file)
    for page in stack.pages if parent.pages.is_multipage else ():
        if page is None or not page.offset:  # tifffile has only inferred where its samples are.
            return [], []
        directory = split_history(structure.directory(page.offset))[0]
        texts = descriptions(structure, page.offset)
        tags = {code: entry for code, entry in directory.items() if is_of_a_page(code) and code not in _SHOWN}
        own.append(PageTags(tags, texts))
        shown.append({code: directory[code] for code in _SHOWN if code in directory})
        values = (*texts, *tags.values(), *shown[-1].values())
        if (bytes_left := bytes_left - sum(len(each.data) for each in values if isinstance(each, Entry))) < 0:
            raise ValueError("its pages' tags share more bytes than it has")
    is_needed = any(each != PageTags() for each in own)
    return own if is_needed else [], shown if any(each != shown[0] for each in shown) else []


def regridded(own: list[PageTags], _: object) -> list[PageTags]:
    """Without what places them on the map. The first page has that from the image's metadata."""
    left = [
        replace(page, tags={code: tag for code, tag in page.tags.items() if code not in GEOTIFF})
        for page in own
    ]
    return own if left[1:] == own[1:] else left


def write(file: File, own: Sequence[PageTags], shown: Sequence[Directory]) -> list[str]:
    """Give a written file's pages new directories with these tags, if it has as many pages.

    The first page has its tags from the image's metadata already, but for its number and tifffile's notes.
    """
    if not own and not shown:
        return []
    structure = Structure.of(file)
    chain = list(structure.chain())
    pages = [index for index, offset in enumerate(chain) if is_image_page(structure, offset)]
    if len(pages) != len(own or shown):
        return [
            "The TIFF's pages are no longer the input's, so their own descriptions and tags were left out."
        ]
    has_layout = any(map(tells_layout, descriptions(structure, chain[0])))
    for number, index in enumerate(pages):
        page, before = own[number] if own else PageTags(), descriptions(structure, chain[index])
        texts = [text for text in page.descriptions if not (has_layout and tells_layout(text))]
        tags = {**page.tags, **(shown[number] if shown else {})}
        if number == 0:
            tags = {code: tag for code, tag in tags.items() if code == PAGE_NUMBER}
            texts = texts if own and not has_layout else before
        if tags or texts != before:
            chain[index] = amended(structure, chain[index], tags, texts)
    link(structure, chain)
    return []


def is_image_page(structure: Structure, offset: int) -> bool:
    """Not an overview, nor a mask."""
    return not any(int(kind) & _REDUCED_OR_MASK for kind in structure.numbers(offset, _SUBFILE_TYPE))


def amended(structure: Structure, offset: int, tags: Directory, texts: Sequence[Entry]) -> int:
    """Append a copy of a directory, with these tags over its own and with only these descriptions."""
    entries = [each for each in _entries(structure, offset) if each[0] not in (*tags, DESCRIPTION)]
    for added in filter(None, (tags, *({DESCRIPTION: text} for text in texts))):
        entries += _entries(structure, structure.append(added))
    end = structure.file.seek(0, 2)
    table = b"".join(entry for _, entry in sorted(entries, key=lambda pair: pair[0]))
    count = structure.packed(len(entries), 8 if structure.is_big else 2)
    structure.file.write(bytes(end % 2) + count + table + bytes(structure.word))
    return end + end % 2


def link(structure: Structure, offsets: Sequence[int]) -> None:
    """Make these directories the file's pages."""
    place = structure.word
    for offset in offsets:
        structure.put(place, offset, structure.word)
        place = structure.places(offset).stop
    structure.put(place, 0, structure.word)
    structure.file.seek(0, 2)


def descriptions(structure: Structure, offset: int) -> list[Entry]:
    found, word = list[Entry](), structure.word
    for code, entry in _entries(structure, offset):
        if code == DESCRIPTION and len(found) < 2:
            length, place = struct.unpack(structure.order + 2 * ("Q" if structure.is_big else "I"), entry[4:])
            with suppress(EOFError):
                structure.file.seek(min(place, 2**40))
                text = entry[-word:][:length] if length <= word else read_exactly(structure.file, length)
                found.append(Entry(ifd.ASCII, text))
    return found


def tells_shape(description: Entry) -> bool:
    """Whether it is tifffile's notes."""
    text = description.data
    return text.startswith(b"shape=") or (text.startswith(b"{") and b'"shape":' in text)


def tells_layout(description: Entry) -> bool:
    text = description.data.rstrip(b"\0 \n")
    return tells_shape(description) or text.startswith(b"ImageJ=") or text.endswith(b"OME>")


def notes_of(page: TiffPage) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(page.shaped_description or ""))
    return {}


def _entries(structure: Structure, offset: int) -> list[tuple[int, bytes]]:
    """Each tag's code, and its entry as it is stored."""
    places = structure.places(offset)
    structure.file.seek(places.start)
    table = read_exactly(structure.file, places.stop - places.start)
    entries = (table[start : start + places.step] for start in range(0, len(table), places.step))
    return [(struct.unpack_from(f"{structure.order}H", entry)[0], entry) for entry in entries]
