"""A zip as a store for zarr, whose own store needs a path and reads a whole shard for each chunk in it."""

import struct
import zipfile
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from pellucid.formats.contents import File, read_exactly
from pellucid.formats.sniffing import zarr_root
from pellucid.formats.streams import lent, unpacked

_LARGEST_MEMBER = 2 << 30
# zarr reads this many shards at a time, by default.
_UNPACKED_SHARDS = 10
# A member's local header, which ends in the lengths of its name and of its extra fields.
_LOCAL_HEADER = struct.Struct("<26xHH")


class Members(Mapping[str, Any]):
    """The files of a Zarr in a zip, by their paths from its root."""

    def __init__(self, file: File) -> None:
        self._file, self._archive = file, zipfile.ZipFile(file)
        root = zarr_root(self._archive.namelist()) or ""
        self.entries = {
            member.filename.removeprefix(root): member
            for member in self._archive.filelist
            if member.filename.startswith(root) and not member.is_dir()
        }
        self._seekable = lru_cache(_UNPACKED_SHARDS)(self._locate)

    def read(self, key: str) -> bytes:
        _check_bytes(self.entries[key].file_size)
        return self._archive.read(self.entries[key])

    def read_range(self, key: str, wanted: slice) -> bytes:
        start, stop, _ = wanted.indices(self.entries[key].file_size)
        _check_bytes(stop - start)
        file, offset = self._seekable(key)
        file.seek(offset + start)
        return read_exactly(file, stop - start)

    def _locate(self, key: str) -> tuple[File, int]:
        """A file with the member's bytes, and where they begin. A compressed one is unpacked to the disk."""
        member = self.entries[key]
        with self._archive.open(member) as stream:  # This checks its header.
            if member.compress_type != zipfile.ZIP_STORED:
                _check_bytes(member.file_size)
                return unpacked(stream, member.file_size), 0
        file = lent(self._file)
        file.seek(member.header_offset)
        lengths = _LOCAL_HEADER.unpack(read_exactly(file, _LOCAL_HEADER.size))
        return file, file.tell() + sum(lengths)

    def __getitem__(self, key: str) -> Any:
        return cpu.Buffer.from_bytes(self.read(key))

    def __contains__(self, key: object) -> bool:
        return key in self.entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)


def _check_bytes(count: int) -> None:
    if count > _LARGEST_MEMBER:
        raise ValueError(f"a chunk declares {count:,} bytes")


class MemberStore(MemoryStore):
    def __init__(self, store_dict: Any, *, read_only: bool = True) -> None:
        super().__init__(store_dict, read_only=read_only)
        self._members: Members = store_dict

    async def get(self, key: str, prototype: Any = None, byte_range: ByteRequest | None = None) -> Any:
        if byte_range is None or key not in self._members:
            return await super().get(key, prototype, byte_range)
        if isinstance(byte_range, RangeByteRequest):
            wanted = slice(byte_range.start, byte_range.end)
        elif isinstance(byte_range, OffsetByteRequest):
            wanted = slice(byte_range.offset, None)
        else:
            wanted = slice(-byte_range.suffix, None)
        return cpu.Buffer.from_bytes(self._members.read_range(key, wanted))

    def get_ranges(self, *asked: Any, **options: Any) -> Any:
        """Later releases of zarr call this, and would read through a megabyte between two chunks."""
        parent: Any = super()
        return parent.get_ranges(*asked, **options | {"max_gap_bytes": 0})
