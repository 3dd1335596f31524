"""A finished part as a file: its arrays in compressed chunks, then an index in JSON, then that one's length.

A chunk is a band of rows of one plane, so that a slice can be read without the rest.
"""

import itertools
import json
import math
import os
from collections.abc import Mapping
from typing import Any

import imagecodecs
import numpy as np

from pellucid.core.runtime import progress
from pellucid.core.runtime.parallel import parallel_map
from pellucid.formats.contents import Array, File, read_exactly
from pellucid.formats.lazy import BAND_ROWS, Region, as_bytes, sides

_LENGTH_BYTES = 8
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

        offsets = [self._file.tell()]
        while batch := list(itertools.islice(places, _CHUNKS_AT_ONCE)):
            for chunk in parallel_map(packed, batch):
                offsets.append(offsets[-1] + self._file.write(chunk))
        described = {"shape": array.shape, "dtype": array.dtype.name, "y_axis": y_axis, "rows": rows}
        self._arrays[name] = described | {"offsets": offsets}

    def finish(self, notes: Mapping[str, Any]) -> None:
        index = json.dumps({"arrays": self._arrays, "notes": notes}).encode()
        self._file.write(index + len(index).to_bytes(_LENGTH_BYTES, "little"))


class PartFile:
    def __init__(self, file: File) -> None:
        self._file = file
        end = file.seek(-_LENGTH_BYTES, os.SEEK_END)
        length = int.from_bytes(read_exactly(file, _LENGTH_BYTES), "little")
        file.seek(max(end - length, 0))
        index = json.loads(read_exactly(file, length))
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
            offsets = stored["offsets"][plane * bands + first : plane * bands + last + 1]
            self._file.seek(offsets[0])
            packed: Any = memoryview(read_exactly(self._file, offsets[-1] - offsets[0]))
            chunks = (
                packed[start - offsets[0] : stop - offsets[0]] for start, stop in itertools.pairwise(offsets)
            )
            samples = b"".join(imagecodecs.blosc_decode(chunk, numthreads=1) for chunk in chunks)
            found[place] = np.frombuffer(samples, found.dtype).reshape(-1, *shape[axis + 1 :])[wanted]
        return found
