"""A finished part as a file: compressed chunks, an index in JSON, and that one's length and CRC-32.

A chunk is a band of rows of one plane, so that a slice can be read without the rest. The index
has each chunk's CRC-32.
"""

import itertools
import json
import math
import os
import struct
from collections.abc import Callable, Mapping
from typing import Any

import imagecodecs
import numpy as np

from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import parallel_map
from pellucid.formats.contents import Array, File
from pellucid.formats.lazy import BAND_ROWS, Region, as_bytes, sides

_END = struct.Struct("<QI")
_CHUNKS_AT_ONCE = 64
_LEAST_CHUNK_BYTES = 1 << 16


class PartWriter:
    def __init__(self, file: File) -> None:
        self._file = file
        self._arrays: dict[str, Any] = {}

    @progress.uncounted()
    def add(self, name: str, array: Array, y_axis: int) -> None:
        row_bytes = math.prod(array.shape[y_axis + 1 :]) * array.itemsize
        rows = max(_LEAST_CHUNK_BYTES // (row_bytes * BAND_ROWS), 1) * BAND_ROWS
        places = itertools.product(np.ndindex(array.shape[:y_axis]), range(0, array.shape[y_axis], rows))

        def packed(place: tuple[tuple[int, ...], int]) -> bytes:
            chunk: Any = as_bytes(array[place[0]][place[1] : place[1] + rows])
            return bytes(
                imagecodecs.blosc_encode(chunk, 1, compressor="zstd", typesize=array.itemsize, numthreads=1)
            )

        offsets, sums = [self._file.tell()], []
        while batch := list(itertools.islice(places, _CHUNKS_AT_ONCE)):
            for chunk in parallel_map(packed, batch):
                offsets.append(offsets[-1] + self._file.write(chunk))
                sums.append(imagecodecs.deflate_crc32(chunk))
        described = {"shape": array.shape, "dtype": array.dtype.name, "y_axis": y_axis, "rows": rows}
        self._arrays[name] = described | {"offsets": offsets, "sums": sums}

    def finish(self, notes: Mapping[str, Any]) -> None:
        index = json.dumps({"arrays": self._arrays, "notes": notes}).encode()
        self._file.write(index + _END.pack(len(index), imagecodecs.deflate_crc32(index)))


class PartFile:
    def __init__(self, file: File, damaged: Callable[[], Exception]) -> None:
        self._file, self._damaged = file, damaged
        end = file.seek(max(file.seek(0, os.SEEK_END) - _END.size, 0))
        length, expected = _END.unpack(file.read().ljust(_END.size, b"\xff"))
        if not 0 < length <= end:
            raise damaged()
        file.seek(end - length)
        index = json.loads(self._checked(file.read(length), expected))
        #: By name: "shape" and "dtype", and where the chunks are.
        self.arrays: dict[str, Any] = index["arrays"]
        self.notes: dict[str, Any] = index["notes"]

    def read(self, name: str, region: Region) -> Array:
        stored = self.arrays[name]
        shape, axis, rows = stored["shape"], stored["y_axis"], stored["rows"]
        first, last = region[axis].start // rows, -(-region[axis].stop // rows)
        wanted = (
            slice(region[axis].start - first * rows, region[axis].stop - first * rows),
            *region[axis + 1 :],
        )
        found, bands = np.empty(sides(region), stored["dtype"]), -(-shape[axis] // rows)
        for place in np.ndindex(found.shape[:axis]):
            plane = 0
            for at, part, length in zip(place, region, shape, strict=False):
                plane = plane * length + part.start + at
            offsets, sums = stored["offsets"], stored["sums"]
            self._file.seek(offsets[plane * bands + first])
            chunks = (
                self._checked(self._file.read(offsets[at + 1] - offsets[at]), sums[at])
                for at in range(plane * bands + first, plane * bands + last)
            )
            samples = b"".join(imagecodecs.blosc_decode(chunk, numthreads=1) for chunk in chunks)
            found[place] = np.frombuffer(samples, found.dtype).reshape(-1, *shape[axis + 1 :])[wanted]
        return found

    def _checked(self, data: bytes, expected: int) -> bytes:
        if imagecodecs.deflate_crc32(data) != expected:
            raise self._damaged()
        return data
