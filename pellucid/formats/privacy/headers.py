"""The harmless part of headers that a file needs: their numbers, and their standard's own words."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pellucid.axes import POSITION_AXES
from pellucid.formats.bitstreams import ifd
from pellucid.formats.bitstreams.boxes import Box
from pellucid.formats.bitstreams.ifd import Entry
from pellucid.formats.pictures.attachments import GAIN_MAP, VIEW, Attached
from pellucid.formats.privacy.previews import DNG_PROFILES, DNG_TABLES
from pellucid.formats.privacy.profiles import harmless_profile
from pellucid.formats.privacy.words import Vocabulary
from pellucid.formats.table import FORMATS
from pellucid.geometry import Geometry
from pellucid.units import is_unit

_NUMBERS = rb"[-+.\deE \t\0]+"
_PNG_LENGTHS = {b"gAMA": 4, b"cHRM": 32, b"sRGB": 1, b"mDCV": 24, b"cLLI": 8, b"oFFs": 9}
_DESCRIPTION, _PROFILE = 270, 34675
_IMAGEJ_ENTRY = re.compile(
    rb"ImageJ=[\d.]*[a-z]?|(images|channels|slices|frames|spacing|finterval|[xyz]origin)=%b"
    rb"|hyperstack=(true|false)|mode=(composite|color|grayscale)" % _NUMBERS
)
_RADIANCE_LINE = re.compile(
    rb"FORMAT=32-bit_rle_(rgbe|xyze)\s*|(EXPOSURE|COLORCORR|PRIMARIES|PIXASPECT|GAMMA)=" + _NUMBERS
)
_NRRD_NUMBERS = (
    *("dimension", "sizes", "space dimension", "space origin", "space directions", "measurement frame"),
    *("spacings", "thicknesses", "axis mins", "axis maxs"),
)
_NRRD_WORDS = Vocabulary("""
raw gz gzip bz bzip txt text ascii hex right left anterior posterior superior ras las lps rast last lpst time
scanner xyz d handed domain space list point vector covariant normal stub scalar complex color rgb rgba hsv
gradient quaternion symmetric masked matrix none cell node
""")
# Sizes, mode, cell, statistics and space group; the version; IMOD's flags; origin, stamps and RMS.
_MRC_NUMBERS = (slice(92), slice(108, 112), slice(152, 160), slice(196, 220))
_MRC_BYTES, _MGH_FIELDS_BYTES, _MGH_SCAN_BYTES = 1024, 90, 20
# Offsets and sizes; the key; layout and each element's; the scan's geometry; frame rates and video levels.
_DPX_NUMBERS = [slice(8), slice(16, 32), slice(660, 664), slice(768, 780)]
_DPX_NUMBERS += [slice(start, start + 40) for start in range(780, 1356, 72)]
_DPX_NUMBERS += [slice(1408, 1432), slice(1620, 1644), slice(1712, 1732), slice(1928, 1972)]
_DPX_BYTES = 2048
# The pattern of filters, the two versions, and the filters' colours.
_DNG_CODES = (33422, 50706, 50707, 50710)
_DNG_BYTES = (*_DNG_CODES, *DNG_TABLES, 52525, 52544)


def geometry(given: Geometry) -> Geometry:
    """A map's position says where it was taken, and a unit that is not known is free text."""
    left = given.unplaced() if given.space == "map" else given
    unknown = [
        letter for letter in POSITION_AXES if left[letter].unit and not is_unit(str(left[letter].unit))
    ]
    return left.with_axes({letter: replace(left[letter], unit=None) for letter in unknown})


def png(chunks: list[Box]) -> list[Box]:
    """The calibration has a name and a unit, between which lie ten bytes of numbers."""
    left = []
    for kind, body in chunks:
        if kind == b"pCAL":
            numbers = body.partition(b"\0")[2]
            name, _, parameters = numbers[10:].partition(b"\0")
            if re.fullmatch(_NUMBERS, parameters):
                name = name if is_unit(name.decode("latin-1")) else b""
                left.append((kind, b"calibration\0" + numbers[:10] + name + b"\0" + parameters))
        elif len(body) == _PNG_LENGTHS.get(kind) or (kind == b"sCAL" and re.fullmatch(_NUMBERS, body[1:])):
            left.append((kind, body))
    return left


def tiff(layout: Mapping[str, Any]) -> dict[str, Any]:
    """Each page may have a profile of its own."""
    return {
        **layout,
        "shown_tags": [_with_harmless(page, [_PROFILE]) for page in layout.get("shown_tags", ())],
    }


def _with_harmless(tags: Mapping[int, Entry], profiles: Sequence[int]) -> dict[int, Entry]:
    left = {code: entry for code, entry in tags.items() if entry.type not in ifd.BYTE_TYPES}
    for code in profiles:
        if code in tags and (profile := harmless_profile(tags[code].data)):
            left[code] = Entry(ifd.UNDEFINED, profile)
    return left


def dng(own: Mapping[int, Entry]) -> dict[int, Entry]:
    return _with_harmless(own, DNG_PROFILES) | {code: own[code] for code in _DNG_BYTES if code in own}


def imagej(tags: Mapping[int, Entry]) -> dict[int, Entry]:
    """What ImageJ needs to find the planes and their spacing."""
    lines = []
    for line in tags[_DESCRIPTION].data.rstrip(b"\0").splitlines():
        name, _, value = line.partition(b"=")
        if re.fullmatch(rb"[xyzt]?unit", name):
            lines.append(line if is_unit(value.decode("latin-1")) else name + b"=pixel")
        elif _IMAGEJ_ENTRY.fullmatch(line):
            lines.append(line)
        elif name == b"ImageJ":
            lines.append(b"ImageJ=1.11a")
    return {_DESCRIPTION: Entry(ifd.ASCII, b"\n".join(lines) + b"\n\0")}


def nifti(header: Any) -> Any:
    header = header.copy()
    header.extensions.clear()
    for name in header:
        if header[name].dtype.kind == "S" and name != "magic":
            header[name] = b""
    return header


def nrrd(header: Mapping[str, Any]) -> dict[str, Any]:
    left = {
        name: header[name] for name in _NRRD_NUMBERS if name in header and not isinstance(header[name], str)
    }
    left["encoding"] = header["encoding"] if header["encoding"] in _NRRD_WORDS else "gzip"
    if "space" in header and header["space"] in _NRRD_WORDS:
        left["space"] = header["space"]
    elif "space directions" in header:
        left["space dimension"] = len(header["space directions"][0])
    for name in {"kinds", "centerings"} & header.keys():
        left[name] = [word if word in _NRRD_WORDS else "???" for word in header[name]]
    for name in {"units", "space units"} & header.keys():
        left[name] = [word if is_unit(word) else "" for word in header[name]]
    return left


def mgh(own: tuple[bytes, bytes]) -> tuple[bytes, bytes]:
    """After the samples come the scan's parameters, and then tags with paths and commands."""
    return own[0][:_MGH_FIELDS_BYTES], own[1][:_MGH_SCAN_BYTES]


def mrc(block: bytes) -> bytes:
    return bytes(_only(block[:_MRC_BYTES], _MRC_NUMBERS))


def dpx(header: bytes) -> bytes:
    left = _only(header[:_DPX_BYTES], _DPX_NUMBERS)
    left[8:12] = b"V1.0" if header[8:12] == b"V1.0" else b"V2.0"
    return bytes(left)


def _only(block: bytes, fields: Sequence[slice]) -> bytearray:
    left = bytearray(len(block))
    for field in fields:
        left[field] = block[field]
    return left


def radiance(lines: list[bytes]) -> list[bytes]:
    return list(filter(_RADIANCE_LINE.fullmatch, lines))


def members(files: Sequence[Any]) -> list[Any]:
    """A zip's files are numbered. Each is stripped as it is written."""
    digits = len(str(len(files)))
    return [
        replace(each, name=f"frame{index:0{digits}d}{FORMATS[each.image.metadata['format']].suffix}")
        for index, each in enumerate(files)
    ]


def attached(pictures: list[Attached]) -> list[Attached] | None:
    """Those that a viewer shows. Their writer strips their own metadata."""
    return [each for each in pictures if each.kind in (GAIN_MAP, VIEW)] or None
