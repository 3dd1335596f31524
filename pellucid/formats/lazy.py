"""An image whose samples stay where they are until a region is asked for."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pellucid.image import Image

#: A slice with a start and a stop for every axis.
Region = tuple[slice, ...]
Read = Callable[[Region], NDArray[Any]]

_BAND_BYTES = 16 << 20
#: Bands are a multiple of this many rows, unless their height is named.
BAND_ROWS = 64
# Each run of a clip costs a key frame, and its packets wait in memory.
_RUN_PIXELS, _SHORTEST_RUN, _LONGEST_RUN = 100_000_000, 24, 120
# Reading through fewer unwanted bytes than this is quicker than seeking past them.
_SKIPPED_BYTES = 32 << 10


@dataclass(frozen=True, eq=False)
class LazyImage:
    #: Tells all but the samples: its data is `blank`.
    image: Image
    read: Read
    #: Whether frames can only be had whole, and best in order.
    is_clip: bool = False
    #: For a clip that stores them: brightness as TYX, and the two colour differences as TCYX.
    planes: tuple["LazyImage", ...] = ()
    #: For a clip: the same from a decoder of its own, for a second reader that is elsewhere in it.
    twin: "LazyImage | None" = None

    @classmethod
    def of(cls, image: Image) -> "LazyImage":
        """Of an image that is in memory."""
        return cls(image, image.data.__getitem__)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.data.shape

    @property
    def is_decoded(self) -> bool:
        """Whether its image holds the samples after all."""
        return any(self.image.data.strides)

    def whole(self) -> NDArray[Any]:
        return self.read(everything(self.shape))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.whole(), dtype)

    def __getitem__(self, region: Region) -> NDArray[Any]:
        return self.read(region)

    def bands(self, order: str, axes: str | None = None, rows: int | None = None) -> Iterator[NDArray[Any]]:
        """All samples in the order of these letters, as bands of rows, with the axes from Y onwards.

        `axes` names the image's own axes otherwise. Letters that it lacks have length 1.
        """
        axes = axes or str(self.image.axes)
        sizes = dict.fromkeys(order, 1) | dict(zip(axes, self.shape, strict=True))
        leading, _, trailing = order.partition("Y")
        row_bytes = math.prod(sizes[letter] for letter in trailing) * self.image.data.itemsize
        rows = rows or max(_BAND_BYTES // (row_bytes * BAND_ROWS), 1) * BAND_ROWS
        for place in np.ndindex(*(sizes[letter] for letter in leading)):
            for top in range(0, sizes["Y"], rows):
                spans = {letter: slice(at, at + 1) for letter, at in zip(leading, place, strict=True)}
                spans["Y"] = slice(top, min(top + rows, sizes["Y"]))
                band = self.read(tuple(spans.get(letter, slice(0, sizes[letter])) for letter in axes))
                band = band.transpose(sorted(range(len(axes)), key=lambda axis: order.find(axes[axis])))
                yield band.reshape(-1, *(sizes[letter] for letter in trailing))


def run_length(pixels: int) -> int:
    """The most frames that a clip's writer codes at once, and so may ask for again."""
    return min(max(_RUN_PIXELS // pixels, _SHORTEST_RUN), _LONGEST_RUN)


def blank(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """An array that takes no memory."""
    return np.broadcast_to(np.zeros((), np.dtype(dtype).newbyteorder("=")), shape)


def everything(shape: Sequence[int]) -> Region:
    return tuple(slice(0, length) for length in shape)


def sides(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def read_raw(
    file: IO[bytes], offset: int, shape: Sequence[int], dtype: DTypeLike, region: Region
) -> NDArray[Any]:
    """A region of an array that lies uncompressed in a file, in C order."""
    dtype = np.dtype(dtype)
    strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
    # From this axis on, one read takes a run of it with everything behind.
    axis = len(shape) - 1
    while axis and strides[axis - 1] - math.prod(sides(region[axis:])) * dtype.itemsize < _SKIPPED_BYTES:
        if strides[axis - 1] * sides(region)[axis - 1] > _BAND_BYTES:
            break
        axis -= 1
    found = np.empty(sides(region), dtype.newbyteorder("="))
    run = np.empty((sides(region)[axis], *shape[axis + 1 :]), dtype)
    first = offset + sum(region[each].start * strides[each] for each in range(axis + 1))
    for place in np.ndindex(*found.shape[:axis]):
        file.seek(first + sum(map(math.prod, zip(place, strides, strict=False))))
        if file.readinto(run.reshape(-1).view(np.uint8).data) < run.nbytes:  # type: ignore[attr-defined]
            raise EOFError
        found[place] = run[:, *region[axis + 1 :]]
    return found


def as_bytes(samples: NDArray[Any]) -> memoryview:
    return np.ascontiguousarray(samples).reshape(-1).view(np.uint8).data


def without_samples(image: Image) -> Image:
    return replace(image, data=blank(image.data.shape, image.data.dtype), certainty=None)
