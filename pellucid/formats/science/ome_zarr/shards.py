"""Writing shards chunk by chunk. zarr would hold a whole shard, and rewrite it for each block."""

import itertools
import math
from pathlib import Path
from typing import Any

import numcodecs  # type: ignore[import-untyped]
import numpy as np

from pellucid.formats.contents import Array
from pellucid.formats.lazy import Region

_ABSENT = 2**64 - 1


class ShardWriter:
    """For an empty array with zarr's default codecs: little-endian zstd chunks, then an index and its CRC."""

    def __init__(self, array: Any, folder: Path) -> None:
        self._array, self._folder = array, folder
        self._chunk: tuple[int, ...] = array.chunks
        self._per_shard = np.array(array.shards) // self._chunk
        self._chunk_counts = -(-np.array(array.shape) // self._chunk)
        self._zstd = numcodecs.Zstd()
        #: For each shard that is begun: its chunks' offsets and lengths, and how many are still to come.
        self._indices: dict[tuple[int, ...], Array] = {}
        self._awaited: dict[tuple[int, ...], int] = {}

    def __setitem__(self, block: Region, samples: Array) -> None:
        """Blocks consist of whole chunks, and each chunk comes once."""
        sides = list(zip(block, self._chunk, strict=True))
        for corner in itertools.product(*(range(0, part.stop - part.start, side) for part, side in sides)):
            inside = samples[
                tuple(slice(at, at + side) for at, side in zip(corner, self._chunk, strict=True))
            ]
            chunk = np.zeros(self._chunk, self._array.dtype.newbyteorder("<"))
            chunk[tuple(map(slice, inside.shape))] = inside
            place = [(part.start + at) // side for at, (part, side) in zip(corner, sides, strict=True)]
            shard, slot = np.divmod(place, self._per_shard)
            self._add(tuple(shard.tolist()), tuple(slot.tolist()), chunk.reshape(-1).view(np.uint8))

    def _add(self, shard: tuple[int, ...], slot: tuple[int, ...], chunk: Array) -> None:
        if shard not in self._indices:
            self._indices[shard] = np.full((*self._per_shard, 2), _ABSENT, "<u8")
            self._awaited[shard] = math.prod(
                np.minimum(self._per_shard, self._chunk_counts - self._per_shard * shard)
            )
        if chunk.any():
            coded = self._zstd.encode(chunk)
            self._indices[shard][slot] = self._append(shard, coded), len(coded)
        self._awaited[shard] -= 1
        if not self._awaited[shard] and ((index := self._indices.pop(shard)) != _ABSENT).any():
            self._append(shard, numcodecs.CRC32C(location="end").encode(index.tobytes()))

    def _append(self, shard: tuple[int, ...], data: Any) -> int:
        """Returns where the data begins."""
        path = self._folder / self._array.metadata.encode_chunk_key(shard)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            offset: int = file.tell()
            file.write(data)
        return offset
