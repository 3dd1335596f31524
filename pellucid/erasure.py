"""Knowing what has been erased from an image since it was read.

A file may hold its scene more than once: as a thumbnail, a gain map or a clip. Those must not keep what a
mask or the caller's own edit took out of the samples. A checksum travels in the metadata, and only reading
and restoring renew it. Samples that came to differ in any other way, or that have none, count as edited.
"""

import zlib
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pellucid.image import Image

KEY = "erasure"
# A fill ignores a sample that has this share of the best certainty.
_IGNORED = 0.01
#: False is nowhere and True may be anywhere. An array marks the places, as Y by X.
Erased: TypeAlias = bool | NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class _Record:
    #: Of the samples that the rest is true of. None is any.
    checksum: int | None
    erased: Erased
    #: The file's own, which erases nothing.
    nodata: float | None = None
    #: The file's own too.
    certainty: NDArray[np.float32] | None = None
    #: Which axes the file has as Y and X.
    plane: tuple[int, ...] = ()
    #: The record of the samples that these were made from.
    earlier: "_Record | None" = None


def as_read(image: Image) -> Image:
    return _with(image, _Record(_checksum(image.data), False, image.nodata, image.certainty, _plane(image)))


def as_restored(source: Image, samples: NDArray[Any] | None, *, is_masked: bool = False) -> Image:
    """`source`, with metadata that is true of the samples which a method made of it.

    `is_masked` tells of a mask or a certainty that `source` does not carry.
    """
    if samples is None or (record := source.metadata.get(KEY)) is None:
        return source
    erased = is_masked or erased_in(source)
    if erased is not True:
        erased = erased | _marked(source, samples, record)
    return _with(source, replace(record, checksum=_checksum(samples), erased=erased, earlier=record))


def with_erased(image: Image, erased: Erased) -> Image:
    """The image with this verdict, whatever becomes of its samples."""
    return _with(image, _Record(None, erased))


def without_places(image: Image) -> Image:
    """For another grid, on which only whether anything was erased still holds."""
    record: _Record | None = image.metadata.get(KEY)
    if record is None or isinstance(record.erased, bool):
        return image
    return _with(image, replace(record, erased=True))


def erased_in(image: Image) -> Erased:
    record: _Record | None = image.metadata.get(KEY)
    checksum = None if record is None or record.checksum is None else _checksum(image.data)
    while record is not None and record.checksum != checksum:
        record = record.earlier
    return True if record is None else record.erased


def is_as_read(image: Image) -> bool:
    """Whether its samples are the file's own."""
    record: _Record | None = image.metadata.get(KEY)
    while record is not None and record.earlier is not None:
        record = record.earlier
    return record is not None and record.checksum == _checksum(image.data)


def _marked(source: Image, samples: NDArray[Any], record: _Record) -> Erased:
    axes, found = str(source.axes), []
    if source.certainty is not None:
        certainty = np.asarray(source.certainty)
        doubted = certainty <= _IGNORED * certainty.max()
        if record.certainty is not None and record.certainty.shape == doubted.shape[-record.certainty.ndim :]:
            doubted &= record.certainty > 0
        found.append(_in_any_frame(doubted, axes.replace("C", "")))
    if source.nodata is not None and source.nodata != record.nodata and any(samples.strides):
        is_changed = samples != source.data if samples.shape == source.data.shape else True
        found.append(_in_any_frame((source.data == source.nodata) & is_changed, axes))
    places: NDArray[np.bool_] = np.any(found, axis=0)
    return places if places.any() and _plane(source) == record.plane else bool(places.any())


def _in_any_frame(marked: NDArray[np.bool_], axes: str) -> NDArray[np.bool_]:
    return np.asarray(marked.any(tuple(axis for axis, letter in enumerate(axes) if letter not in "YX")))


def _plane(image: Image) -> tuple[int, ...]:
    return tuple((image.axes or "").find(letter) for letter in "YX")


def _with(image: Image, record: _Record) -> Image:
    return replace(image, metadata={**image.metadata, KEY: record})


def _checksum(samples: NDArray[Any]) -> int:
    start = zlib.crc32(f"{samples.shape} {samples.dtype.name}".encode())
    if not any(samples.strides):  # It stands in for samples that are read by regions, or has one value.
        samples = samples.flat[:1]
    return zlib.crc32(np.ascontiguousarray(samples).reshape(-1).view(np.uint8).data, start)
