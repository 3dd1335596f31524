"""Reading the finest level of an OME-Zarr image."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from pellucid.errors import UnsupportedFormatError
from pellucid.formats.contents import (
    MAX_SAMPLES,
    Array,
    Contents,
    File,
    Reading,
    check_count,
    check_size,
    present,
)
from pellucid.formats.lazy import LazyImage, Region, blank, everything
from pellucid.formats.science.ome_zarr.coordinates import geometry, paths_in
from pellucid.formats.science.ome_zarr.hierarchy import Files, files_of, image_paths, ome_part
from pellucid.formats.science.ome_zarr.pyramid import Level, Pyramid
from pellucid.image import Image

# A file names its own codecs, and among those that exist is one that unpickles.
_SAFE_CODECS = {"blosc", "zstd", "gzip", "zlib", "lz4", "bz2", "lzma", "shuffle", "delta", "crc32c", "crc32"}
_SAFE_CODECS |= {"bytes", "transpose", "sharding_indexed", "fletcher32", "adler32"}
_BYTES_PER_SAMPLE = 8
_FEW_CHUNKS, _LEAST_CHUNK = 1 << 16, 128
_MOST_CHUNKS_IN_A_SHARD = 1 << 22


def inspect(file: File, reading: Reading) -> Contents:
    return _inspect(reading.once("files", lambda: files_of(file)), reading)


def inspect_folder(path: Path, reading: Reading) -> Contents:
    return _inspect(files_of(path), reading)


def _inspect(files: Files, reading: Reading) -> Contents:
    max_samples = reading.max_samples
    group, warnings = _image_group(files.root(), reading)
    multiscale = ome_part(group.attrs)["multiscales"][0]
    arrays = [group[dataset["path"]] for dataset in multiscale["datasets"]]
    finest = arrays[0]
    check_size(finest.shape, max_samples)
    check_size(finest.shards or finest.chunks, max(MAX_SAMPLES, min(max_samples, math.prod(finest.shape))))
    _check_readable(finest)
    # A chunk that is absent takes no room in the file, but is looked for all the same.
    check_count(finest.nchunks, max(_FEW_CHUNKS, math.prod(finest.shape) // _LEAST_CHUNK), "chunks")
    axes, placed = geometry(multiscale, finest)
    levels = [Level(array.shape, array.chunks, array.shards) for array in arrays]
    for level in levels:  # A shard's index lists every chunk, even beyond the array.
        per_shard = math.prod(level.shards or level.chunks) // math.prod(level.chunks)
        check_count(per_shard, _MOST_CHUNKS_IN_A_SHARD, "chunks in a shard")
    pyramid = Pyramid(group.metadata.zarr_format, group.attrs.asdict(), levels)
    names = [
        str(each.get("label", "")) for each in ome_part(group.attrs).get("omero", {}).get("channels", ())
    ]
    metadata = present(
        zarr=pyramid,
        colour="bands",
        warnings=warnings,
        channel_names=names if any(names) else None,
    )
    image = Image(blank(finest.shape, finest.dtype), axes, metadata=metadata, geometry=placed)
    matrices = {*paths_in(multiscale.get("coordinateTransformations"))}
    levels_at = [str(dataset["path"]) for dataset in multiscale["datasets"]]

    def read(region: Region) -> Array:
        return np.asarray(finest[region], image.data.dtype)

    def described(*, in_memory: bool) -> Image:
        others = files.subgroups(
            group.path, levels_at, _BYTES_PER_SAMPLE * max_samples, in_memory=in_memory, arrays=matrices
        )
        return replace(image, metadata=metadata | present(zarr_groups=others))

    return Contents(
        finest.shape,
        finest.dtype,
        axes,
        lambda: replace(described(in_memory=True), data=read(everything(finest.shape))),
        lambda: LazyImage(described(in_memory=False), read),
    )


def _image_group(root: Any, reading: Reading) -> tuple[Any, list[str]]:
    paths = reading.once("images", lambda: image_paths(root)) if isinstance(root, zarr.Group) else []
    if not paths:
        raise UnsupportedFormatError(
            "The Zarr is no OME-Zarr image, plate or collection: it has no multiscales."
        )
    index, warnings = reading.pick("OME-Zarr", [f"group {path}" for path in paths], names=paths)
    group = root[paths[index]] if paths[index] else root
    if not isinstance(group, zarr.Group) or not ome_part(group.attrs).get("multiscales"):
        raise ValueError(f"its group {paths[index][:80]!r} has no multiscales")
    return group, warnings


def _check_readable(array: Any) -> None:
    described = array.metadata.to_dict()
    pending = [described.get("compressor"), *(described.get("filters") or ()), *described.get("codecs", ())]
    for codec in filter(None, pending):
        name = str(codec.get("id") or codec.get("name")).removeprefix("numcodecs.")
        if name not in _SAFE_CODECS:
            raise UnsupportedFormatError(
                f"The OME-Zarr is coded with {name[:40]!r}. Save it with zstd or blosc."
            )
        pending += [
            each for key in ("codecs", "index_codecs") for each in codec.get("configuration", {}).get(key, ())
        ]
    if array.dtype.kind not in "biufc":
        raise UnsupportedFormatError(f"The OME-Zarr holds dtype {str(array.dtype)[:80]}. Save numbers.")
