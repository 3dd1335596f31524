"""A TIFF's tags as metadata, and back."""

import re
from collections.abc import Mapping
from typing import Any, cast

from tifffile import TIFF

from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.ifd import Directory, Entry
from pellucid.formats.contents import Inventory, present
from pellucid.formats.history import split_line, with_line
from pellucid.formats.pictures.jpeg_segments import tagged_resolution
from pellucid.image import Image

DESCRIPTION, PAGE_NUMBER, SOFTWARE = 270, 297, 305
IMAGE_HISTORY = 37395
_GDAL_METADATA, _GDAL_NODATA, _PHOTOSHOP_LAYERS = 42112, 42113, 37724
_BLOBS = {"icc": 34675, "xmp": 700, "iptc": 33723, "photoshop": 34377}
GEOTIFF = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
_IMAGEJ = (50838, 50839)
# Who, when and with what: the tags that EXIF has in its first directory.
_DESCRIPTIVE = (269, 270, 271, 272, 285, 305, 306, 315, 316, 33432, ifd.EXIF_POINTER, ifd.GPS_POINTER)
_COLORIMETRY_AND_POSITION = (286, 287, 301, 318, 319)
# It makes readers look for an index that only Micro-Manager writes.
_MICRO_MANAGER = 51123
_FIRST_PRIVATE = 32768
# Private tags that describe the old file's layout, hold offsets into it, or hold the old picture.
_STALE = (32995, 32996, 32997, 32998, 50674, 65420, _PHOTOSHOP_LAYERS)
# Makers' headers, which hold offsets too. What they say is kept as the instrument's settings.
_MAKERS = (33471, 33560, 33628, 33629, 33630, 33631, 34118, 34361, 34362, 34412, 37706, 37707, 37708, 43314)
# How the samples are stored, which the writer states anew.
_STORAGE: tuple[int, ...] = (
    *range(254, 269),
    273,
    274,
    *range(277, 285),
    292,
    293,
    296,
    297,
    317,
    320,
    *range(322, 329),
    330,
)
_STORAGE += (332, 334, *range(338, 342), 347, *range(512, 533), *_STALE)
_KNOWN = (
    *_BLOBS.values(),
    *GEOTIFF,
    *_IMAGEJ,
    *_DESCRIPTIVE,
    *_STALE,
    *_MAKERS,
    _MICRO_MANAGER,
    _GDAL_METADATA,
    _GDAL_NODATA,
)
_STATISTICS = re.compile(rb"(?<!\s)\s*<Item name=\"STATISTICS_[^<]*</Item>")


def read_metadata(tags: Directory, *, describes_layout: bool) -> dict[str, Any]:
    """`describes_layout` says that the description is ImageJ's, OME's or tifffile's, and not the user's."""
    tags, history = split_history(tags)
    entries = {code: entry for code, entry in tags.items() if isinstance(entry, Entry)}
    descriptive = {code: tags[code] for code in _DESCRIPTIVE if code in tags}
    if describes_layout:
        descriptive.pop(DESCRIPTION, None)
    if descriptive.get(SOFTWARE) == text_entry("tifffile.py"):
        del descriptive[SOFTWARE]
    others = {code: entry for code, entry in entries.items() if _is_copied(code)}
    gdal = entries.get(_GDAL_METADATA)
    return present(
        **{key: entries[code].data for key, code in _BLOBS.items() if code in entries},
        exif=ifd.exif_block(descriptive) if descriptive else None,
        resolution=tagged_resolution(entries),
        geotiff={code: entries[code] for code in GEOTIFF if code in entries},
        gdal=gdal and _STATISTICS.sub(b"", gdal.data),
        tiff_tags=others,
        history=history,
        warnings=["The TIFF's Photoshop layers were not read."] if _PHOTOSHOP_LAYERS in tags else None,
    )


def inventory(tags: Directory) -> Inventory:
    """The description is always kept, in one place or another."""
    keys = {code: key for key, code in _BLOBS.items()} | {_GDAL_METADATA: "gdal", _GDAL_NODATA: "nodata"}
    for key, codes in (("exif", _DESCRIPTIVE), ("geotiff", GEOTIFF), ("imagej", _IMAGEJ)):
        keys |= dict.fromkeys(codes, key)
    unsaid = {*_STORAGE, *_MAKERS, DESCRIPTION}
    return {
        f"the tag {TIFF.TAGS.get(code, str(code))}": keys.get(code, "tiff_tags" * _is_copied(code))
        for code, entry in split_history(tags)[0].items()
        if code not in unsaid
        and entry != text_entry("tifffile.py")
        and (any(entry.data) if isinstance(entry, Entry) else entry)
    }


def split_history(tags: Directory) -> tuple[Directory, str | None]:
    """The user's tags, and Pellucid's line."""
    left, history = dict(tags), None
    for code in (SOFTWARE, IMAGE_HISTORY):
        text, line = split_line(_text_of(tags.get(code)))
        if line:
            left[code], history = Entry(ifd.ASCII, text.encode("latin-1") + b"\0"), line
            if not text:
                del left[code]
    return left, history


def _history_tag(tags: Directory, line: str) -> Directory:
    """Readers tell a maker's dialect by the Software tag, so one that is in use is left as it is."""
    code = IMAGE_HISTORY if SOFTWARE in tags else SOFTWARE
    if isinstance(own := tags.get(code), Entry) and own.type != ifd.ASCII:
        return {}
    return {code: Entry(ifd.ASCII, with_line(_text_of(own), line).encode("latin-1") + b"\0")}


def _text_of(entry: Entry | Directory | None) -> str:
    is_text = isinstance(entry, Entry) and entry.type == ifd.ASCII
    return cast(Entry, entry).data.removesuffix(b"\0").decode("latin-1") if is_text else ""


def _is_copied(code: int) -> bool:
    return code in _COLORIMETRY_AND_POSITION or (code >= _FIRST_PRIVATE and code not in _KNOWN)


def is_of_a_page(code: int) -> bool:
    """Whether each page of a stack may have this for itself, beside its description."""
    return (
        code != DESCRIPTION and code in (*_DESCRIPTIVE, *_BLOBS.values(), *GEOTIFF, PAGE_NUMBER)
    ) or _is_copied(code)


def imagej_tags(tags: Directory) -> Directory:
    return {code: tags[code] for code in _IMAGEJ if code in tags}


def read_nodata(tags: Directory) -> float | None:
    entry = tags.get(_GDAL_NODATA)
    try:
        return float(entry.data.strip(b"\0 ").replace(b",", b".")) if isinstance(entry, Entry) else None
    except ValueError:
        return None


def text_entry(text: str) -> Entry:
    return Entry(ifd.ASCII, text.encode() + b"\0")


def tags_for(image: Image) -> dict[int, Entry | Directory]:
    metadata: Mapping[str, Any] = image.metadata
    exif = ifd.exif_directory(metadata.get("exif", b""))
    tags = {code: exif[code] for code in _DESCRIPTIVE if code in exif}
    tags |= {**metadata.get("tiff_tags", {}), **metadata.get("geotiff", {})}
    for key, code in _BLOBS.items():
        if key in metadata:
            tags[code] = Entry(ifd.UNDEFINED if key in ("icc", "iptc") else ifd.BYTE, metadata[key])
    if "gdal" in metadata:
        tags[_GDAL_METADATA] = Entry(ifd.ASCII, metadata["gdal"])
    if "history" in metadata:
        tags |= _history_tag(tags, metadata["history"])
    return tags | nodata_tag(image)


def nodata_tag(image: Image) -> dict[int, Entry | Directory]:
    return {} if image.nodata is None else {_GDAL_NODATA: text_entry(f"{image.nodata:.17g}")}
