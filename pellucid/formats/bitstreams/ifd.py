"""TIFF's tag directories, which EXIF shares.

tifffile decodes values, and cannot write EXIF's linked directories. Here they stay bytes.
"""

import io
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from pellucid.formats.contents import MAX_METADATA_BYTES, File, check_count, file_size, read_exactly

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE = 1, 2, 3, 4, 5, 7, 12
EXIF_POINTER, GPS_POINTER, _INTEROPERABILITY_POINTER = 34665, 34853, 40965
# For each of TIFF's types, the dtype of its numbers. A rational is two of them.
_DTYPES = dict(enumerate(["u1", "u1", "u2", "u4", "u4", "i1", "u1", "i2", "i4", "i4", "f4", "f8", "u4"], 1))
_DTYPES |= {16: "u8", 17: "i8", 18: "u8"}
RATIONALS, BYTE_TYPES = (5, 10), (BYTE, ASCII, 6, UNDEFINED)
# As in tifffile.
_MOST_ENTRIES = 4096
# Tags may point at the same bytes, but together at no more than this many times the file.
_MOST_SHARING = 4


class Entry(NamedTuple):
    """One tag's value."""

    type: int
    #: Little-endian.
    data: bytes

    @property
    def length(self) -> int:
        return len(self.data) // _item_size(self.type)

    @property
    def numbers(self) -> list[float]:
        return list(np.frombuffer(self.data, "<" + _DTYPES[self.type]).tolist())

    def in_order(self, order: str) -> bytes:
        return (
            self.data if order == "<" else np.frombuffer(self.data, _DTYPES[self.type]).byteswap().tobytes()
        )


Directory: TypeAlias = Mapping[int, "Entry | Directory"]


def doubles(*numbers: float) -> Entry:
    return Entry(DOUBLE, np.array(numbers, "<f8").tobytes())


def _item_size(kind: int) -> int:
    return np.dtype(_DTYPES[kind]).itemsize * (2 if kind in RATIONALS else 1)


@dataclass(frozen=True)
class Structure:
    """A TIFF file or an EXIF block."""

    file: File
    order: str
    is_big: bool

    @classmethod
    def of(cls, file: File) -> "Structure":
        file.seek(0)
        head = read_exactly(file, 4)
        if head[:2] not in (b"II", b"MM"):
            raise ValueError("no byte order mark")
        return cls(file, "<" if head[:2] == b"II" else ">", b"+" in head[2:])

    @property
    def word(self) -> int:
        """The bytes in an offset, which is also the room for a value inside its entry."""
        return 8 if self.is_big else 4

    @property
    def first(self) -> int:
        return self.number(self.word, self.word)

    def number(self, position: int, size: int) -> int:
        self.file.seek(min(position, 2**40))
        return int.from_bytes(read_exactly(self.file, size), "little" if self.order == "<" else "big")

    def packed(self, number: int, size: int) -> bytes:
        return number.to_bytes(size, "little" if self.order == "<" else "big")

    def put(self, position: int, number: int, size: int) -> None:
        self.file.seek(position)
        self.file.write(self.packed(number, size))

    def places(self, offset: int) -> range:
        """Where each entry of a directory starts. The link to the next directory is at `stop`."""
        start, step = (8, 20) if self.is_big else (2, 12)
        if (count := self.number(offset, start)) > _MOST_ENTRIES:
            raise ValueError(f"a directory declares {count} tags")
        return range(offset + start, offset + start + step * count, step)

    def codes(self, offset: int) -> dict[int, int]:
        """The place of each entry, by its tag's code."""
        return {self.number(place, 2): place for place in self.places(offset)}

    def numbers(self, offset: int, code: int) -> list[float]:
        """Those of one tag in a directory, if it has that."""
        place = self.codes(offset).get(code)
        return [] if place is None else self._entry(place, MAX_METADATA_BYTES).numbers

    def chain(self) -> Iterator[int]:
        """The offset of each page's directory. tifffile would stop quietly at a cut, and may miss a loop."""
        offset, seen, tags, size = self.first, set(), 0, file_size(self.file)
        while offset:
            if offset in seen or offset < 2 * self.word:
                raise ValueError("its list of pages leads back into itself")
            yield offset
            seen.add(offset)
            places = self.places(offset)
            offset = self.number(places.stop, self.word)
            # Directories that overlap would have the same bytes parsed over and over.
            tags = check_count(tags + len(places), size // places.step, "tags")

    def directory(self, offset: int) -> Directory:
        """The entries that can be read, with the EXIF and GPS directories in place of their offsets."""
        bytes_left = min(MAX_METADATA_BYTES, _MOST_SHARING * file_size(self.file))

        def read(offset: int, depth: int) -> Directory:
            nonlocal bytes_left
            found: dict[int, Entry | Directory] = {}
            for code, place in self.codes(offset).items():
                try:
                    entry = self._entry(place, bytes_left)
                    bytes_left -= len(entry.data)
                    if code not in (EXIF_POINTER, GPS_POINTER, _INTEROPERABILITY_POINTER):
                        found[code] = entry
                    elif depth < 2:
                        found[code] = read(int(entry.numbers[0]), depth + 1)
                except (EOFError, LookupError, ValueError, OverflowError):
                    continue  # One bad tag is no reason to lose the rest.
            return found

        return read(offset, 0)

    def _entry(self, place: int, bytes_left: int) -> Entry:
        kind = self.number(place + 2, 2)
        size = self.number(place + 4, self.word) * _item_size(kind)
        if size > bytes_left:
            raise EOFError
        value = place + 4 + self.word
        self.file.seek(value if size <= self.word else min(self.number(value, self.word), 2**40))
        return Entry(kind, Entry(kind, read_exactly(self.file, size)).in_order(self.order))

    def append(self, directory: Directory) -> int:
        """Write a directory at the end of the file, and return its offset."""
        table = self.packed(len(directory), 8 if self.is_big else 2)
        for code, entry in sorted(directory.items()):
            if isinstance(entry, Entry):
                kind, count, value = entry.type, entry.length, entry.in_order(self.order)
            else:
                kind, count, value = (
                    16 if self.is_big else LONG,
                    1,
                    self.packed(self.append(entry), self.word),
                )
            if len(value) > self.word:
                value = self.packed(self._add(value), self.word)
            table += struct.pack(f"{self.order}HH", code, kind) + self.packed(count, self.word)
            table += value.ljust(self.word, b"\0")
        return self._add(table + bytes(self.word))

    def _add(self, data: bytes) -> int:
        end = self.file.seek(0, io.SEEK_END)
        self.file.write(bytes(end % 2) + data)
        return end + end % 2


def packed_directory(entries: Mapping[int, Entry], place: int, following: int = 0) -> bytes:
    """Big-endian, for this offset, with its values after it. Some readers know no other layout."""
    table, values = len(entries).to_bytes(2), b""
    for code, entry in sorted(entries.items()):
        value = entry.in_order(">")
        if len(value) > 4:
            value, values = (place + 6 + 12 * len(entries) + len(values)).to_bytes(4), values + value
        table += struct.pack(">HHI4s", code, entry.type, entry.length, value)
    return table + following.to_bytes(4) + values


def exif_block(directory: Directory) -> bytes:
    file = io.BytesIO(b"II*\0\0\0\0\0")
    structure = Structure.of(file)
    structure.put(4, structure.append(directory), 4)
    return file.getvalue()


def exif_directory(block: bytes) -> Directory:
    try:
        structure = Structure.of(io.BytesIO(block))
        return structure.directory(structure.first)
    except (EOFError, ValueError):
        return {}
