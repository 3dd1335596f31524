"""The items of a HEIC or AVIF file: pictures, their tiles and their metadata, with properties and links."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pellucid.errors import DamagedFileError
from pellucid.formats.bitstreams.boxes import Box, box, children, joined, split
from pellucid.formats.contents import MAX_METADATA_BYTES, read_exactly

# Their few bytes of data lie in the `meta` box, where Apple's reader looks for them.
_DERIVED = (b"grid", b"iovl", b"iden")
_PICTURES = (b"hvc1", b"av01", *_DERIVED)
_IN_THE_FILE, _IN_THE_META = 0, 1


class Property(NamedTuple):
    kind: bytes
    body: bytes
    is_essential: bool = False


@dataclass
class Item:
    kind: bytes
    extents: list[bytes | memoryview] = field(default_factory=list)
    #: Its name, and for XMP its content type, each with a closing zero.
    label: bytes = b"\0"
    is_hidden: bool = False
    properties: list[Property] = field(default_factory=list)
    #: The items that it refers to, by the kind of link.
    links: dict[bytes, list[int]] = field(default_factory=dict)

    @property
    def data(self) -> bytes:
        return b"".join(self.extents)

    def find(self, kind: bytes) -> bytes | None:
        """The body of its first property of this kind."""
        return next((each.body for each in self.properties if each.kind == kind), None)


@dataclass
class Heif:
    #: The body of `ftyp`.
    brands: bytes
    primary: int
    items: dict[int, Item]
    groups: list[tuple[bytes, list[int]]] = field(default_factory=list)

    @classmethod
    def parse(cls, data: bytes) -> "Heif":
        """As far as its tables go. Whether the file is sound is for its decoder to say."""
        meta = meta_of(data)
        entries = meta.get(b"iinf", bytes(6))
        items = dict(_entry(body) for _, body in split(entries[8 if any(entries[:1]) else 6 :]))
        with suppress(EOFError):
            _locate(items, meta.get(b"iloc", b""), data, meta.get(b"idat", b""))
        with suppress(EOFError):
            _describe(items, split(meta.get(b"iprp", b"")))
        with suppress(EOFError):
            _link(items, meta.get(b"iref", bytes(4)))
        groups = [(kind, _numbers(body[12:], 4)) for kind, body in split(meta.get(b"grpl", b""))]
        brands = dict(children(data, b"ftyp")).get(b"ftyp", b"")
        return cls(brands, int.from_bytes(meta.get(b"pitm", b"")[4:]), items, groups)

    @property
    def shown(self) -> list[int]:
        """The items that are images of their own, in the order in which libheif lists them."""
        return [
            number
            for number, item in sorted(self.items.items())
            if item.kind in _PICTURES and not item.is_hidden and not item.links.keys() & {b"thmb", b"auxl"}
        ]

    def add(self, item: Item) -> int:
        number = max(self.items, default=0) + 1
        self.items[number] = item
        return number

    def adopt(self, other: "Heif") -> int:
        """Add all items of another file, and return the new number of its primary one."""
        numbers = {old: new for new, old in enumerate(other.items, max(self.items, default=0) + 1)}
        for number, item in other.items.items():
            links = item.links.items()
            renumbered = {kind: [numbers[old] for old in olds if old in numbers] for kind, olds in links}
            self.items[numbers[number]] = replace(
                item, links={kind: own for kind, own in renumbered.items() if own}
            )
        return numbers[other.primary]

    def built(self, samples: bytes = b"") -> bytes:
        """`samples` are a track's. They begin the `mdat` box, which ends the file, and items share them."""
        stores, places = [bytearray(samples), bytearray()], {}
        for number, item in self.items.items():
            store, data = int(item.kind in _DERIVED), item.data
            start = samples.find(data) if store == _IN_THE_FILE else -1
            if start < 0:
                start = len(stores[store])
                stores[store] += data
            places[number] = (store, start, len(data))

        def head(shift: int) -> bytes:
            locations = (
                struct.pack(
                    ">4H2I", number, store, 0, 1, start + (shift if store == _IN_THE_FILE else 0), size
                )
                for number, (store, start, size) in places.items()
            )
            boxes = [
                (b"hdlr", bytes(8) + b"pict" + bytes(13)),
                (b"pitm", bytes(4) + self.primary.to_bytes(2)),
                (b"iloc", b"\x01\0\0\0\x44\0" + len(places).to_bytes(2) + b"".join(locations)),
                *self._tables(),
                (b"idat", bytes(stores[_IN_THE_META])),
            ]
            return box(b"ftyp", self.brands) + box(
                b"meta", bytes(4), joined([each for each in boxes if each[1]])
            )

        return head(len(head(0)) + 8) + box(b"mdat", bytes(stores[_IN_THE_FILE]))

    def _tables(self) -> Iterator[Box]:
        entries = (
            box(b"infe", struct.pack(">B2xBH2x", 2, item.is_hidden, number), item.kind, item.label)
            for number, item in self.items.items()
        )
        yield b"iinf", bytes(4) + len(self.items).to_bytes(2) + b"".join(entries)
        links = b"".join(
            box(kind, struct.pack(f">{2 + len(others)}H", number, len(others), *others))
            for number, item in self.items.items()
            for kind, others in item.links.items()
        )
        yield b"iref", links and bytes(4) + links
        yield b"iprp", self._properties()
        # Groups and items are numbered together.
        groups = enumerate(self.groups, max(self.items) + 1)
        yield (
            b"grpl",
            b"".join(
                box(kind, struct.pack(f">4x{2 + len(own)}I", at, len(own), *own))
                for at, (kind, own) in groups
            ),
        )

    def _properties(self) -> bytes:
        owners = {number: item.properties for number, item in sorted(self.items.items()) if item.properties}
        every = dict.fromkeys((kind, body) for own in owners.values() for kind, body, _ in own)
        indices, size = {each: index for index, each in enumerate(every, 1)}, 1 + (len(every) > 127)
        table = struct.pack(">II", size - 1, len(owners))
        for number, own in owners.items():
            codes = (indices[kind, body] | is_essential << 8 * size - 1 for kind, body, is_essential in own)
            table += struct.pack(">HB", number, len(own)) + b"".join(code.to_bytes(size) for code in codes)
        return box(b"ipco", joined([*every])) + box(b"ipma", table)


def meta_of(data: bytes) -> dict[bytes, bytes]:
    return dict(split(dict(children(data, b"meta")).get(b"meta", b"")[4:]))


def _number(table: io.BytesIO, size: int) -> int:
    return int.from_bytes(read_exactly(table, size))


def _numbers(data: bytes, size: int) -> list[int]:
    return [int.from_bytes(data[at : at + size]) for at in range(0, len(data) - size + 1, size)]


def _entry(body: bytes) -> tuple[int, Item]:
    end = 8 if body[:1] > b"\x02" else 6
    is_hidden = bool(int.from_bytes(body[3:4]) & 1)
    return int.from_bytes(body[4:end]), Item(body[end + 2 : end + 6], [], body[end + 6 :] or b"\0", is_hidden)


def _locate(items: dict[int, Item], body: bytes, data: bytes, inner: bytes) -> None:
    table, stores = io.BytesIO(body), {_IN_THE_FILE: memoryview(data), _IN_THE_META: memoryview(inner)}
    version, sizes = _number(table, 4) >> 24, _number(table, 2)
    offset_bytes, length_bytes, base_bytes, index_bytes = (sizes >> shift & 15 for shift in (12, 8, 4, 0))
    index_bytes, item_bytes = index_bytes if version else 0, 4 if version > 1 else 2
    # Equal tiles may share their bytes, but a table that repeats them without end would fill the memory.
    room = 2 * len(data) + MAX_METADATA_BYTES
    for _ in range(_number(table, item_bytes)):
        item = items.get(_number(table, item_bytes), Item(b""))
        store = stores.get(_number(table, 2) & 15 if version else _IN_THE_FILE, memoryview(b""))
        _, base, count = _number(table, 2), _number(table, base_bytes), _number(table, 2)
        for _ in range(count if offset_bytes + length_bytes else min(count, 1)):
            _, offset, length = (_number(table, size) for size in (index_bytes, offset_bytes, length_bytes))
            item.extents.append(store[base + offset :][: length or None])
            if (room := room - len(item.extents[-1])) < 0:
                raise DamagedFileError(
                    "The file is damaged: its items are far larger than it is. Export it again."
                )


def _describe(items: dict[int, Item], boxes: list[Box]) -> None:
    every = split(dict(boxes).get(b"ipco", b""))
    for table in (io.BytesIO(body) for kind, body in boxes if kind == b"ipma"):
        version, size = _number(table, 1), 1 + (_number(table, 3) & 1)
        for _ in range(_number(table, 4)):
            item = items.get(_number(table, 4 if version else 2), Item(b""))
            for _ in range(_number(table, 1)):
                is_essential, index = divmod(_number(table, size), 1 << 8 * size - 1)
                if 0 < index <= len(every):
                    item.properties.append(Property(*every[index - 1], bool(is_essential)))


def _link(items: dict[int, Item], body: bytes) -> None:
    size = 4 if any(body[:1]) else 2
    for kind, link in split(body[4:]):
        others = _numbers(link[size + 2 :], size)
        items.get(int.from_bytes(link[:size]), Item(b"")).links.setdefault(kind, []).extend(others)
