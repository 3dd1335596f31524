"""Finding the planes of an OME-TIFF's images, in this file and in those beside it.

tifffile would open whatever path the XML names, and fill the planes of an absent file with zeros.
"""

import itertools
import math
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from typing import Any
from xml.dom import minidom

from tifffile import TiffFile, TiffFrame, TiffPage

from pellucid.errors import InvalidInputError
from pellucid.formats.bitstreams.ifd import Structure
from pellucid.formats.contents import MAX_METADATA_BYTES, File, Reading, check_count, check_size
from pellucid.formats.pictures.tiff import ome
from pellucid.formats.pictures.tiff.stack import Candidate, Stack, title_of
from pellucid.formats.streams import lent

#: The key of `Reading.parsed` for the OME-XML of the whole file or set.
DOCUMENT = "ome"
# Some writers list a plane again with each of those before it.
_MOST_REPEATS = 1 << 19
#: A file's UUID and name.
Reference = tuple[str, str]
#: A plane's file, and its page there.
Planes = dict[tuple[int, ...], tuple["_Member", int]]


def open_tiff(file: File) -> TiffFile:
    """The flags keep tifffile from opening other files that this one names."""
    if not list((structure := Structure.of(file)).chain()):
        raise EOFError
    # tifffile guesses where the pages of ScanImage's classic TIFF lie, and misses the last.
    flags: dict[str, Any] = {} if structure.is_big else {"is_scanimage": False}
    return TiffFile(lent(file), name="image.tif", is_ome=False, is_mmstack=False, is_ndtiff=False, **flags)


class _Member:
    def __init__(self, tiff: TiffFile) -> None:
        self.tiff, self.offsets = tiff, list(Structure.of(lent(tiff.filehandle)).chain())  # type: ignore[arg-type]

    def page(self, number: int, key: TiffPage | None = None) -> Any:
        if key is not None:
            return TiffFrame(self.tiff, number, offset=self.offsets[number], keyframe=key)
        self.tiff.filehandle.seek(self.offsets[number])
        return TiffPage(self.tiff, number)


def images(tiff: TiffFile, reading: Reading) -> tuple[list[Candidate], int, list[str]]:
    """The images, the first that has planes in this file, and warnings. There are none without OME-XML."""
    if not tiff.pages.first.is_ome:
        return [], 0, []
    document = minidom.parseString(tiff.pages.first.description)
    identity = ome.elements(document, "OME")[0].getAttribute("UUID")
    for link in ome.elements(document, "BinaryOnly")[:1]:
        name = link.getAttribute("MetadataFile")
        if (file := reading.sibling(name)) is None:
            told = f"The OME-TIFF is one of a set, whose axes are in {name[-80:]!r}."
            return [], 0, [f"{told} Only its own planes were read."]
        is_tiff = file.read(2) in (b"II", b"MM")
        file.seek(0)
        document = minidom.parseString(
            open_tiff(file).pages.first.description if is_tiff else file.read(MAX_METADATA_BYTES)
        )
    reading.parsed[DOCUMENT] = document
    every = ome.elements(document, "Pixels")
    named = list(dict.fromkeys(filter(None, map(_reference, ome.elements(document, "TiffData")))))
    own, warnings = _own_references(named, identity, reading.name, tiff)
    this = _Member(tiff)

    @cache
    def member(reference: Reference | None) -> _Member | None:
        if reference is None or reference in own:
            return this
        file = reading.sibling(reference[1])
        return None if file is None else _Member(open_tiff(file))

    there = {None, *own, *(reference for reference in named if reading.sibling(reference[1]))}

    def candidate(pixels: Any) -> Candidate:
        files = set(map(_reference, ome.elements(pixels, "TiffData")))
        is_absent = not files & there if files else bool(ome.elements(pixels, "MetadataOnly"))
        stack = partial(_stack, pixels, member, this, reading)
        name = pixels.parentNode.getAttribute("Name")
        return Candidate(_title(pixels), stack, name, is_absent, is_elsewhere=not files & {None, *own})

    candidates = [*map(candidate, every)]
    return candidates, next((at for at, each in enumerate(candidates) if not each.is_elsewhere), 0), warnings


def _reference(data: Any) -> Reference | None:
    found = ome.elements(data, "UUID")
    return (
        (
            "".join(node.nodeValue or "" for node in found[0].childNodes).strip(),
            found[0].getAttribute("FileName"),
        )
        if found
        else None
    )


def _own_references(
    named: list[Reference], identity: str, name: str | None, tiff: TiffFile
) -> tuple[list[Reference], list[str]]:
    """Micro-Manager gives a file no UUID of its own, but notes its name."""
    noted = tiff.pages.first.tags.valueof("MicroManagerMetadata")
    clues = [(0, identity), (1, name), (1, noted.get("FileName") if isinstance(noted, dict) else None)]
    for place, clue in clues:
        if clue and (own := [reference for reference in named if reference[place] == clue]):
            return own, []
    warning = "The OME-TIFF does not say which file of its set it is. It was taken for the first."
    return named[:1], [warning] * (len(named) > 1)


def _title(pixels: Any) -> str:
    sizes = [size for letter in "TZCYX" if (size := int(pixels.getAttribute(f"Size{letter}"))) > 1]
    return title_of(pixels.parentNode.getAttribute("Name"), sizes, pixels.getAttribute("Type"))


def _stack(pixels: Any, member: Any, this: _Member, reading: Reading) -> Stack:
    sizes = {letter: int(pixels.getAttribute(f"Size{letter}")) for letter in "TZCYX"}
    stated = [channel.getAttribute("SamplesPerPixel") for channel in ome.elements(pixels, "Channel")]
    samples = int(next(filter(None, stated), this.tiff.pages.first.samplesperpixel))
    order = pixels.getAttribute("DimensionOrder")[:1:-1]
    lengths = {
        letter: max(sizes[letter] // samples, 1) if letter == "C" else sizes[letter] for letter in order
    }
    check_size(list(sizes.values()), reading.max_samples)
    planes = _planes(pixels, lengths, member)
    kept = _whole_grid(planes)
    keys: dict[_Member, TiffPage] = {}
    pages = []
    for owner, number in map(planes.__getitem__, itertools.product(*kept)):
        pages.append(owner.page(number, keys.get(owner)))
        keys.setdefault(owner, pages[-1])
    if {(key.imagelength, key.imagewidth, key.dtype) for key in keys.values()} != {
        (sizes["Y"], sizes["X"], pages[0].dtype)
    }:
        raise ValueError("its pages are not what its OME-XML says")
    indices, declared = dict(zip(order, kept, strict=True)), math.prod(lengths.values())
    warning = (
        f"The OME-TIFF declares {declared} planes, of which {len(pages)} were found and read. The others "
        "were never recorded, or are in other files of a set: those are read when they lie beside a path."
    )
    stack = Stack.of(pages, {letter: len(each) for letter, each in indices.items()})
    return replace(
        stack, ome=ome.of_one_image(pixels, indices, samples), warnings=[warning] * (len(pages) < declared)
    )


def _planes(pixels: Any, lengths: dict[str, int], member: Any) -> Planes:
    planes: Planes = {}
    listed = 0
    blank = pixels.ownerDocument.createElement("TiffData")
    for data in ome.elements(pixels, "TiffData") or [blank]:
        if (owner := member(_reference(data))) is None:
            continue
        first, start = int(data.getAttribute("IFD") or 0), 0
        count = data.getAttribute("PlaneCount") or data.getAttribute("NumPlanes") or data.hasAttribute("IFD")
        for letter, length in lengths.items():
            start = start * length + int(data.getAttribute(f"First{letter}") or 0)
        numbers = range(first, len(owner.offsets))[: int(count) or None]
        _, middle, last = lengths.values()
        for place, number in zip(range(start, math.prod(lengths.values())), numbers, strict=False):
            planes[place // last // middle, place // last % middle, place % last] = owner, number
            listed += 1
        check_count(listed, len(planes) + _MOST_REPEATS, "planes")
    return planes


def _whole_grid(planes: Planes) -> list[list[int]]:
    """The indices along each axis of a block without gaps. A stopped recording loses its last run."""
    places = list(planes)
    for axis in range(3):
        counts = Counter(place[axis] for place in places)
        fullest = max(counts.values(), default=0)
        places = [place for place in places if counts[place[axis]] == fullest]
    kept = [sorted({place[axis] for place in places}) for axis in range(3)]
    if not places or math.prod(map(len, kept)) != len(places):
        raise InvalidInputError(
            "The planes of this image are in other files of the OME-TIFF's set. Give the path of one, "
            "with the others beside it, or choose another `series`."
        )
    return kept
