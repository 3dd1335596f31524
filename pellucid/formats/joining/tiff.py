"""A TIFF has the pages of all its images.

Those of a plain TIFF keep their order. Otherwise OME-XML, or else tifffile's notes, tell the images apart.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Entry, Structure
from pellucid.formats.contents import MAX_SAMPLES_IN_PARTS, File, Reading
from pellucid.formats.joining import ome_xml
from pellucid.formats.joining.pieces import Joining, Piece
from pellucid.formats.pictures.tiff import page_tags
from pellucid.formats.pictures.tiff.description import place_notes
from pellucid.formats.pictures.tiff.ome_planes import DOCUMENT
from pellucid.formats.pictures.tiff.pages import choose, find_images
from pellucid.formats.pictures.tiff.tags import DESCRIPTION, text_entry
from pellucid.formats.pictures.tiff.writer import CLASSIC_BYTES
from pellucid.formats.reading import read, read_lazily
from pellucid.formats.streams import copy_range
from pellucid.formats.writing import write_image

# The tags with the places of strips or tiles, each with that of their lengths.
_SEGMENTS = {273: 279, 324: 325}
_SUB_DIRECTORIES, _LONG8, _IFD, _IFD8 = 330, 16, 13, 18


@dataclass
class _Page:
    """Its samples are in the joined file already."""

    tags: dict[int, Entry | ifd.Directory]
    descriptions: list[Entry]
    #: Its overviews and masks, which come after it.
    followers: list["_Page"] = field(default_factory=list)


def piece_suffix(joining: Joining) -> str:
    is_as_given = joining.is_own_format and DOCUMENT not in joining.source.parsed
    is_plain = is_as_given and (not joining.is_map or any(_places(joining)))
    return ".tif" if is_plain and ".ome." not in joining.suffix else ".ome.tif"


joined_suffix = piece_suffix


def join(joining: Joining, file: File) -> list[str]:
    target = _begin(joining, file)
    images = [_copy_pages(piece, target) for piece in joining.pieces]
    texts = [next(filter(page_tags.tells_layout, pages[0].descriptions), None) for pages in images]
    documents = [
        text.data.rstrip(b"\0 \n") for text in texts if text and text.data.rstrip(b"\0 \n").endswith(b"OME>")
    ]
    places = [_places(joining)[piece.number] for piece in joining.pieces] if joining.is_own_format else []
    pages = [page for own in images for page in own]
    if len(documents) == len(images):
        _drop_layouts(pages)
        lengths = [sum(1 + len(page.followers) for page in own) for own in images]
        pages[0].descriptions = [Entry(ifd.ASCII, ome_xml.merged(joining, documents, lengths) + b"\0")]
    elif [*map(len, places)] == [*map(len, images)]:
        if not all(any(map(page_tags.tells_shape, page.descriptions)) for page in pages):
            _drop_layouts(pages)
        order = [place for own in places for place in own]
        pages = [pages[index] for index in sorted(range(len(pages)), key=order.__getitem__)]
    elif not joining.keeps_all or any(texts):
        for piece, own, text in zip(joining.pieces, images, texts, strict=True):
            if not text or not page_tags.tells_shape(text):
                _drop_layouts(own)
                own[0].descriptions = [*own[0].descriptions[:1], _notes(piece)]
    page_tags.link(target, [_append(each, target) for page in pages for each in (page, *page.followers)])
    return []


def _places(joining: Joining) -> list[Sequence[int]]:
    """Of each image's pages in the input, if only their order tells how they belong together."""
    images = find_images(joining.original(), joining.source.reading(MAX_SAMPLES_IN_PARTS))
    return [candidate.places for candidate in images.candidates]


def _begin(joining: Joining, file: File) -> Structure:
    heads = []
    for piece in joining.pieces:
        with piece.path.open("rb") as own:
            heads.append(Structure.of(own))
    size = sum(piece.path.stat().st_size for piece in joining.pieces)
    target = Structure(file, heads[0].order, any(head.is_big for head in heads) or size > CLASSIC_BYTES)
    numbers = (43, 8, 0) if target.is_big else (42,)
    file.write(b"II" if target.order == "<" else b"MM")
    file.write(b"".join(target.packed(number, 2) for number in numbers) + bytes(target.word))
    for piece, head in zip(joining.pieces, heads, strict=True):
        if head.order != target.order:
            _rewrite(piece, joining, target.order)
    return target


def _rewrite(piece: Piece, joining: Joining, order: str) -> None:
    """A file has one byte order, and a page that has changed its dtype is written in the usual one."""
    image = read(piece.path)
    metadata = {**image.metadata, "tiff": image.metadata["tiff"] | {"byteorder": order}}
    with piece.path.open("wb+") as file:
        write_image(replace(image, metadata=metadata), file, joining.target)


def _copy_pages(piece: Piece, target: Structure) -> list[_Page]:
    pages: list[_Page] = []
    target.file.write(bytes(-target.file.seek(0, 2) % 16))
    with piece.path.open("rb") as file:
        source = Structure.of(file)
        for offset in source.chain():
            is_image = not pages or page_tags.is_image_page(source, offset)
            (pages if is_image else pages[-1].followers).append(_copy_page(source, offset, target))
    return pages


def _copy_page(source: Structure, offset: int, target: Structure) -> _Page:
    tags = dict(source.directory(offset))
    tags.pop(DESCRIPTION, None)
    for code in _SEGMENTS.keys() & tags.keys():
        places = []
        for start, count in zip(
            source.numbers(offset, code), source.numbers(offset, _SEGMENTS[code]), strict=True
        ):
            places.append(target.file.seek(0, 2) if count else 0)
            copy_range(source.file, int(start), int(count), target.file)
        tags[code] = _pointers(places, target, _LONG8 if target.is_big else ifd.LONG)
    if inner := source.numbers(offset, _SUB_DIRECTORIES):
        places = [_append(_copy_page(source, int(each), target), target) for each in inner]
        tags[_SUB_DIRECTORIES] = _pointers(places, target, _IFD8 if target.is_big else _IFD)
    return _Page(tags, page_tags.descriptions(source, offset))


def _pointers(places: Sequence[int], target: Structure, kind: int) -> Entry:
    return Entry(kind, b"".join(place.to_bytes(target.word, "little") for place in places))


def _append(page: _Page, target: Structure) -> int:
    offset = target.append(page.tags | ({DESCRIPTION: page.descriptions[0]} if page.descriptions else {}))
    return page_tags.amended(target, offset, {}, page.descriptions) if page.descriptions[1:] else offset


def _drop_layouts(pages: Sequence[_Page]) -> None:
    for page in pages:
        page.descriptions = [text for text in page.descriptions if not page_tags.tells_layout(text)]


def _notes(piece: Piece) -> Entry:
    """tifffile's, for a piece that tells its axes in another way or not at all."""
    with piece.path.open("rb") as file:
        reading = Reading(MAX_SAMPLES_IN_PARTS)
        stack = choose(find_images(file, reading), reading)
    with read_lazily(piece.path) as lazy:
        image = lazy.image
    return text_entry(json.dumps({"shape": stack.shape, "axes": stack.axes} | place_notes(image)))
