"""The cloud-optimised order: all directories first, and then the tiles from the smallest overview up."""

import struct

from tifffile import TiffFile

from pellucid.formats.bitstreams.ifd import LONG, Directory, Entry, Structure
from pellucid.formats.contents import File

_OFFSETS, _COUNTS, _LONG8 = 324, 325, 16
# GDAL tells the layout by this note, and may then read a tile's length from before it.
_RULES = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_NOTE = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n" % len(_RULES) + _RULES
_MOST_PAGES = 64


def is_cloud_optimised(tiff: TiffFile) -> bool:
    if not tiff.pages.first.is_tiled or len(tiff.pages) > _MOST_PAGES:
        return False
    tiff.filehandle.seek(0)
    if b"LAYOUT=IFDS_BEFORE_DATA" in tiff.filehandle.read(128):
        return True
    first_tile = min((place for page in tiff.pages for place in page.dataoffsets if place), default=0)
    return len(tiff.pages) > 1 and max(page.offset for page in tiff.pages) < first_tile


def copy_in_order(plain: File, file: File) -> None:
    """`plain` is a tiled TIFF whose pages are an image, its mask and their overviews."""
    source = Structure.of(plain)
    directories = [dict(source.directory(offset)) for offset in source.chain()]
    plain.seek(0)
    file.write(plain.read(2 * source.word) + _NOTE)
    target, kind = Structure.of(file), _LONG8 if source.is_big else LONG
    link, tables = source.word, []
    for directory in directories:
        offsets, counts = (_numbers(directory, code) for code in (_OFFSETS, _COUNTS))
        offset = target.append({**directory, _OFFSETS: Entry(kind, bytes(source.word * len(offsets)))})
        target.put(link, offset, source.word)
        link, place = target.places(offset).stop, target.codes(offset)[_OFFSETS] + 4 + source.word
        tables.append((target.number(place, source.word) if len(offsets) > 1 else place, offsets, counts))
    # A mask follows its image, and the pages that share a width are one level.
    widths = [_numbers(directory, 256)[0] for directory in directories]
    for _, (table, offsets, counts) in sorted(zip(widths, tables, strict=True), key=lambda pair: pair[0]):
        places = []
        for offset, count in zip(offsets, counts, strict=True):
            plain.seek(offset)
            places.append(file.seek(0, 2) + 4)
            file.writelines([struct.pack("<I", count), tile := plain.read(count), tile[-4:].rjust(4, b"\0")])
        file.seek(table)
        file.write(b"".join(target.packed(place, source.word) for place in places))
    file.seek(0, 2)


def _numbers(directory: Directory, code: int) -> list[int]:
    entry = directory[code]
    assert isinstance(entry, Entry)
    return [*map(int, entry.numbers)]
