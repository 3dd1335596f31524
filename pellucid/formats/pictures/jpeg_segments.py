"""The marker segments that precede a JPEG's samples."""

import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pellucid.formats.bitstreams.ifd import Entry, exif_directory
from pellucid.formats.contents import Array, Inventory, quoted
from pellucid.formats.pictures import extended_xmp
from pellucid.formats.pictures.traits import Resolution, resolution
from pellucid.formats.privacy import previews

_APP0, _APP1, APP2, _APP13, _APP14, _COMMENT = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xFE
_TABLES, _SCAN = 0xDB, 0xDA
_FRAME_MARKERS = {*range(0xC0, 0xD0), 0xF7} - {0xC4, 0xC8, 0xCC}
_MARKER = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])")
_MARKER_OR_END = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
_SEGMENT_BYTES = 65533
_ICC, _JFIF = b"ICC_PROFILE\0", b"JFIF\0"
# Metadata whose segments have a prefix, and no numbers.
_SIMPLE = {
    "exif": (_APP1, b"Exif\0\0"),
    "xmp": (_APP1, b"http://ns.adobe.com/xap/1.0/\0"),
    "photoshop": (_APP13, b"Photoshop 3.0\0"),
    "comment": (_COMMENT, b""),
}
_TITLES = {
    "icc": "the ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "photoshop": "IPTC",
    "comment": "the comment",
}
# The place in an 8 x 8 block of each coefficient, in the order in which they are stored.
_ZIGZAG = sorted(range(64), key=lambda at: (at // 8 + at % 8, at // 8 if (at // 8 + at % 8) % 2 else at % 8))


@dataclass(frozen=True)
class Segments:
    """A JPEG's header."""

    bodies: list[tuple[int, bytes]]
    #: Where the coded samples start.
    end: int
    process: int
    bits: int
    height: int
    width: int
    #: Each component's identifier, horizontal and vertical sampling, and table.
    components: list[tuple[int, int, int, int]]

    @classmethod
    def parse(cls, data: bytes, start: int = 0) -> "Segments":
        bodies: list[tuple[int, bytes]] = []
        position = start + 2
        while not bodies or bodies[-1][0] != _SCAN:
            found = _MARKER.search(data, position)
            if found is None:
                raise EOFError
            position = found.end() + int.from_bytes(data[found.end() : found.end() + 2])
            bodies.append((found[1][0], data[found.end() + 2 : position]))
        process, frame = next(((m, body) for m, body in bodies if m in _FRAME_MARKERS), (0, b""))
        bits, height, width, count = struct.unpack_from(">BHHB", frame)
        triples = struct.iter_unpack("BBB", frame[6 : 6 + 3 * count])
        components = [(name, sampling >> 4, sampling & 15, table) for name, sampling, table in triples]
        return cls(bodies, position, process, bits, height, width, components)

    @property
    def is_lossless(self) -> bool:
        return self.process & 3 == 3

    @property
    def adobe_transform(self) -> int | None:
        return next((body[6] for body in self.find(_APP14, b"Adobe") if len(body) > 6), None)

    @property
    def is_labelled(self) -> bool:
        """Whether a segment tells the colour space."""
        return bool(self.find(_APP0, _JFIF)) or self.adobe_transform is not None

    @property
    def is_ycbcr(self) -> bool:
        """As libjpeg decides it."""
        if len(self.components) != 3:
            return False
        if self.find(_APP0, _JFIF):
            return True
        if self.adobe_transform is not None:
            return self.adobe_transform != 0
        return bytes(component[0] for component in self.components) != b"RGB" and not self.is_lossless

    def find(self, marker: int, prefix: bytes) -> list[bytes]:
        return [
            body[len(prefix) :] for kind, body in self.bodies if kind == marker and body.startswith(prefix)
        ]

    def tables(self) -> list[Array]:
        """Each component's quantisation steps, in natural order."""
        tables = {}
        for body in self.find(_TABLES, b""):
            while body:
                steps = np.frombuffer(body, ">u2" if body[0] >> 4 else "u1", 64, 1)
                tables[body[0] & 15] = steps[np.argsort(_ZIGZAG)].reshape(8, 8).astype(np.uint16)
                body = body[1 + steps.nbytes :]
        return [tables[table] for *_, table in self.components if table in tables]

    def metadata(self) -> dict[str, Any]:
        found: dict[str, Any] = {key: next(iter(self.find(*where)), None) for key, where in _SIMPLE.items()}
        if found["xmp"]:
            found["xmp"] = extended_xmp.joined(found["xmp"], self.find(_APP1, extended_xmp.PREFIX))
        found["photoshop"] = b"".join(self.find(*_SIMPLE["photoshop"]))
        # A comment that fills its segment goes on in the next.
        comments = (each + b"\n" * (len(each) < _SEGMENT_BYTES) for each in self.find(_COMMENT, b""))
        found["comment"] = b"".join(comments).removesuffix(b"\n")
        found["icc"] = b"".join(part[2:] for part in sorted(self.find(APP2, _ICC)))
        found["resolution"] = self._resolution(found["exif"])
        return found

    def inventory(self) -> Inventory:
        known = {"icc": (APP2, _ICC), **_SIMPLE}
        found = {}
        for marker, body in self.bodies:
            if (marker >> 4 == 0xE or marker == _COMMENT) and not body.startswith(
                (_JFIF, b"Adobe", b"MPF\0", b"urn:iso:std:iso:ts:21496")
            ):
                key = next(
                    (key for key, at in known.items() if marker == at[0] and body.startswith(at[1])), ""
                )
                if body.startswith(extended_xmp.PREFIX):
                    key = "xmp"
                label = quoted(re.split(rb"[^ -~]", body[:40])[0])
                found[_TITLES.get(key, f"the segment APP{marker - _APP0} {label}")] = key
        return found

    def trailer(self, data: bytes) -> bytes:
        """What follows the picture."""
        return data[end:] if (end := self.end_of_picture(data)) >= 0 else b""

    def end_of_picture(self, data: bytes) -> int:
        """-1 if it has none."""
        position = self.end
        while (found := _MARKER_OR_END.search(data, position)) and found[0] != b"\xff\xd9":
            position = found.end() + int.from_bytes(data[found.end() : found.end() + 2])
        return found.end() if found else -1

    def _resolution(self, exif: bytes | None) -> Resolution | None:
        jfif = next(iter(self.find(_APP0, _JFIF)), b"").ljust(7, b"\0")
        unit, x, y = struct.unpack_from(">BHH", jfif, 2)
        stated = resolution(y, x, "inch" if unit == 1 else "cm" if unit == 2 else None)
        return stated or tagged_resolution(exif_directory(exif or b""))


def tagged_resolution(tags: Mapping[int, Any]) -> Resolution | None:
    """The resolution in TIFF or EXIF tags."""
    entries = [tags.get(code) for code in (282, 283, 296)]
    x, y, unit = (entry.numbers if isinstance(entry, Entry) else list[float]() for entry in entries)
    if len(x) != 2 or len(y) != 2 or not x[1] * y[1] > 0:
        return None
    return resolution(y[0] / y[1], x[0] / x[1], "cm" if unit == [3] else None if unit == [1] else "inch")


def with_metadata(encoded: bytes, metadata: Mapping[str, Any], warnings: list[str]) -> Iterator[bytes]:
    """The parts of a file: what the encoder made, with the metadata put in."""
    has_jfif, is_cmyk = encoded[6:11] == _JFIF, metadata.get("colour") == "cmyk"
    yield encoded[:2]
    if has_jfif or is_cmyk:
        y, x, unit = metadata.get("resolution", Resolution(1, 1, None))
        if unit and (y % 1 or x % 1):  # Whole numbers are finer per inch.
            y, x, unit = metadata["resolution"].per("inch")
        density = [min(max(round(value), 1), 65535) for value in (x, y)]
        yield segment(
            _APP0, _JFIF + struct.pack(">BBBHHH", 1, 2, [None, "inch", "cm"].index(unit), *density, 0)
        )
    yield from _described(metadata, warnings)
    profile, part_size = metadata.get("icc", b""), _SEGMENT_BYTES - len(_ICC) - 2
    starts = range(0, len(profile), part_size)
    for number, start in enumerate(starts, 1):
        yield segment(APP2, _ICC + bytes([number, len(starts)]) + profile[start : start + part_size])
    yield encoded[4 + int.from_bytes(encoded[4:6]) if has_jfif else 2 :]


def _described(metadata: Mapping[str, Any], warnings: list[str]) -> Iterator[bytes]:
    for key, (marker, prefix) in _SIMPLE.items():
        body, room, extension = metadata.get(key, b""), _SEGMENT_BYTES - len(prefix), list[bytes]()
        if key == "comment" and "history" in metadata:  # A reader that shows one comment shows the last.
            yield segment(marker, metadata["history"].encode())
        elif key == "xmp":
            body, extension = extended_xmp.split(body, room, _SEGMENT_BYTES - len(extended_xmp.PREFIX))
        elif key == "exif" and len(body) > room:  # It cannot go on in another segment.
            plain = previews.exif(body) or b""
            body = plain if len(plain) <= room else b""
            lost = "its thumbnail and binary data were" if body else "it was"
            warnings.append(f"JPEG cannot hold more than 64 kB of EXIF: {lost} left out.")
        yield from (
            segment(marker, prefix + body[start : start + room]) for start in range(0, len(body), room)
        )
        yield from (segment(marker, extended_xmp.PREFIX + part) for part in extension)


def segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body
