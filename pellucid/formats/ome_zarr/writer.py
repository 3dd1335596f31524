"""Writing OME-Zarr, with every level of its pyramid made anew."""

import copy
import itertools
import math
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from pellucid.formats.contents import Array, File
from pellucid.formats.lazy import LazyImage, Read, Region, sides
from pellucid.formats.ome_zarr.reader import UNITS, Pyramid, ome_part
from pellucid.formats.samples import arranged, known_samples, length_of, spacing_of
from pellucid.image import Image

_CHUNK_SIDE = 512
_BLOCK_SAMPLES = 1 << 22
_TYPES = {"T": "time", "C": "channel"}
_UNIT_NAMES = {short: name for name, short in UNITS.items()} | {"micron": "micrometer"}


def write(image: Image, file: File) -> list[str]:
    return write_lazily(LazyImage.of(image), file)


def write_lazily(lazy: LazyImage, file: File) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(file, "w") as archive:
        warnings = write_folder(lazy, Path(folder))
        # Readers look for the root's description first.
        for path in sorted(Path(folder).rglob("*"), key=lambda path: (len(path.parts), path)):
            if path.is_file():
                archive.writestr(zipfile.ZipInfo(path.relative_to(folder).as_posix()), path.read_bytes())
                path.unlink()
    return warnings


def write_folder(lazy: LazyImage, folder: Path) -> list[str]:
    image, read = lazy.image, lazy.read
    pyramid: Pyramid | None = image.metadata.get("zarr")
    if pyramid is None or pyramid.levels[0][0] != lazy.shape:
        order = "".join(letter for letter in "TCZYX" if letter in str(image.axes))
        pyramid, read = _new_pyramid(image, order), _reordered(lazy, order)
    attributes = copy.deepcopy(pyramid.attributes)
    ome = ome_part(attributes)
    del ome["multiscales"][1:]
    multiscale = ome["multiscales"][0]
    multiscale.pop("metadata", None)
    multiscale["type"] = "mean"
    if image.metadata.get("stripped"):
        attributes = {key: attributes[key] for key in ("ome", "multiscales", "omero") if key in attributes}
        for holder in (multiscale, ome.get("omero", {})):
            holder.pop("name", None)
    for number, dataset in enumerate(multiscale["datasets"]):
        dataset["path"] = str(number)
    version: Any = pyramid.zarr_format
    group = zarr.create_group(folder, zarr_format=version, attributes=attributes)
    names = [axis["name"] if isinstance(axis, dict) else axis for axis in multiscale.get("axes", ())]
    for number, (shape, chunks) in enumerate(pyramid.levels):
        array = group.create_array(
            str(number),
            shape=shape,
            chunks=chunks,
            dtype=image.data.dtype,
            chunk_key_encoding={"name": "v2" if version == 2 else "default", "separator": "/"},
            dimension_names=None if version == 2 else names,
        )
        source = read if not number else _shrunk(group[str(number - 1)], shape, image.nodata)
        for block in _blocks(shape, chunks):
            array[block] = source(block)
    return []


def _reordered(lazy: LazyImage, order: str) -> Read:
    axes = str(lazy.image.axes)
    return lambda region: arranged(lazy.read(tuple(region[order.index(own)] for own in axes)), axes, order)


def _new_pyramid(image: Image, order: str) -> Pyramid:
    spacing, unit = spacing_of(image), _UNIT_NAMES.get(image.metadata.get("unit", ""))
    units = dict.fromkeys("ZYX", unit) | {"T": "second" if "T" in spacing else None}
    axes = [
        {"name": letter.lower(), "type": _TYPES.get(letter, "space")}
        | ({"unit": units[letter]} if units.get(letter) else {})
        for letter in order
    ]
    longest = max(length_of(image, letter) for letter in "YX")
    levels, datasets = [], []
    for level in range(1 + max(math.ceil(math.log2(longest / _CHUNK_SIDE)), 0)):
        factors = {letter: 2**level if letter in "YX" else 1 for letter in order}
        shape = tuple(-(-length_of(image, letter) // factors[letter]) for letter in order)
        levels.append((shape, (1,) * (len(order) - 2) + tuple(min(side, _CHUNK_SIDE) for side in shape[-2:])))
        scale = [spacing.get(letter, 1.0) * factors[letter] for letter in order]
        shift = [spacing.get(letter, 1.0) * (factors[letter] - 1) / 2 for letter in order]
        moves = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        datasets.append({"coordinateTransformations": moves})
    ome = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}
    return Pyramid(3, {"ome": ome}, levels)


def _blocks(shape: Sequence[int], chunks: Sequence[int]) -> Iterator[Region]:
    """Whole chunks, several at a time along the last axes."""
    size = list(chunks)
    for axis in reversed(range(len(shape))):
        count = min(max(_BLOCK_SAMPLES // math.prod(size), 1), -(-shape[axis] // chunks[axis]))
        size[axis] *= count
    for corner in itertools.product(
        *(range(0, length, step) for length, step in zip(shape, size, strict=True))
    ):
        yield tuple(slice(at, min(at + step, end)) for at, step, end in zip(corner, size, shape, strict=True))


def _shrunk(finer: Any, shape: Sequence[int], nodata: float | None) -> Read:
    """The means of the known samples of the level before."""
    factors = [max(round(fine / coarse), 1) for fine, coarse in zip(finer.shape, shape, strict=True)]

    def read(region: Region) -> Array:
        spans = zip(region, factors, finer.shape, strict=True)
        fine = finer[tuple(slice(min(part.start * by, end - 1), part.stop * by) for part, by, end in spans)]
        pairs = list(zip(sides(region), factors, strict=True))
        lacking = [(0, side * by - there) for (side, by), there in zip(pairs, fine.shape, strict=True)]
        cells = np.pad(fine, lacking, "edge").reshape([length for pair in pairs for length in pair])
        known, within = known_samples(cells, nodata), tuple(range(1, cells.ndim, 2))
        counts = known.sum(axis=within, dtype=np.int32)
        means = cells.sum(within, np.result_type(fine, np.float32), where=known) / np.maximum(counts, 1)
        means = np.rint(means) if fine.dtype.kind in "biu" else means
        return np.where(counts, means, cells[(slice(None), 0) * len(pairs)]).astype(fine.dtype)

    return read
