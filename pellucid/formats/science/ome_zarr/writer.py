"""Writing OME-Zarr, with every level of its pyramid made anew."""

import copy
import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import zarr

from pellucid.formats.contents import File
from pellucid.formats.lazy import LazyImage, Read, Region
from pellucid.formats.pyramids import shrunk
from pellucid.formats.samples import arranged, is_moved
from pellucid.formats.science.ome_zarr.coordinates import axes_of, move_level, paths_in
from pellucid.formats.science.ome_zarr.hierarchy import is_inside, ome_part, pack, write_files
from pellucid.formats.science.ome_zarr.pyramid import Pyramid, pyramid_for
from pellucid.formats.science.ome_zarr.shards import ShardWriter
from pellucid.image import Image

_BLOCK_SAMPLES = 1 << 22


def write(image: Image, file: File) -> list[str]:
    return write_lazily(LazyImage.of(image), file)


def write_lazily(lazy: LazyImage, file: File) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        warnings = write_folder(lazy, Path(folder))
        pack(Path(folder), file)
    return warnings


def write_folder(lazy: LazyImage, folder: Path) -> list[str]:
    image, read = lazy.image, lazy.read
    pyramid: Pyramid | None = image.metadata.get("zarr")
    warnings: list[str] = []
    is_same_grid = pyramid is not None and pyramid.levels[0].shape == lazy.shape
    if pyramid is None or not is_same_grid or is_moved(image):
        pyramid, order = pyramid_for(image, warnings)
        read = _reordered(lazy, order)
    attributes = copy.deepcopy(pyramid.attributes)
    if "history" in image.metadata:
        attributes["pellucid:history"] = image.metadata["history"]
    ome = ome_part(attributes)
    del ome["multiscales"][1:]
    multiscale = ome["multiscales"][0]
    multiscale.pop("metadata", None)
    multiscale["type"] = "mean"
    for number, dataset in enumerate(multiscale["datasets"]):
        move_level(dataset, str(number))
    warnings += _carry_groups(image, folder, is_same_grid=is_same_grid and not is_moved(image))
    warnings += _drop_dangling(multiscale, folder)
    version: Any = pyramid.zarr_format
    group = zarr.create_group(folder, zarr_format=version, attributes=attributes)
    names = [axis["name"] for axis in axes_of(multiscale)] or None
    for number, (shape, chunks, shards) in enumerate(pyramid.levels):
        array = group.create_array(
            str(number),
            shape=shape,
            chunks=chunks,
            shards=shards,
            dtype=image.data.dtype.newbyteorder("<").str,  # Zarr knows only one name for 64 bits.
            chunk_key_encoding={"name": "v2" if version == 2 else "default", "separator": "/"},
            dimension_names=None if version == 2 else names,
        )
        source = read if not number else shrunk(group[str(number - 1)], shape, image.nodata)
        target = ShardWriter(array, folder / str(number)) if shards else array
        for block in _blocks(shape, chunks):
            target[block] = source(block)
    return warnings


def _drop_dangling(multiscale: dict[str, Any], folder: Path) -> list[str]:
    """A transformation must not refer to a matrix, a field or labels that the result lacks."""
    moves = multiscale.get("coordinateTransformations", ())
    kept = [
        move for move in moves if all(is_inside(path) and (folder / path).is_dir() for path in paths_in(move))
    ]
    if len(kept) == len(moves):
        return []
    multiscale["coordinateTransformations"] = kept
    if not kept:
        del multiscale["coordinateTransformations"]
    return ["The OME-Zarr's transformations that refer to other arrays were left out, with those arrays."]


def _carry_groups(image: Image, folder: Path, *, is_same_grid: bool) -> list[str]:
    """Labels and tables are copied as they are, since the grid that they refer to is unchanged."""
    files = image.metadata.get("zarr_groups")
    if not files:
        return []
    if not is_same_grid:
        return ["The OME-Zarr's labels and tables were left out, since they are for another grid."]
    write_files(files, folder)
    return []


def _reordered(lazy: LazyImage, order: str) -> Read:
    axes = str(lazy.image.axes)
    return lambda region: arranged(lazy.read(tuple(region[order.index(own)] for own in axes)), axes, order)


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
