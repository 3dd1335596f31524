"""A Zarr has a group for each image: where the input had it, or else numbered as bioformats2raw does."""

import re
import shutil
import tempfile
from pathlib import Path, PurePosixPath
from typing import Any

import zarr

from pellucid.formats.contents import MAX_SAMPLES_IN_PARTS, File
from pellucid.formats.joining.pieces import Joining
from pellucid.formats.privacy.previews import without_encoded
from pellucid.formats.science.ome_zarr.hierarchy import files_of, image_paths, ome_part, pack, write_files

_XML, _LAYOUT = "OME/METADATA.ome.xml", "bioformats2raw.layout"
# What stripping keeps of a plate: these keys, with numbers, versions and places such as "A/1".
_STRUCTURE = (
    f"ome version plate rows columns wells name path rowIndex columnIndex well images {_LAYOUT}".split()
)
_PLACE = re.compile(r"\d\.\d(\.?(dev|rc)\d)?|([A-Za-z]{0,2}\d{0,5}(/|\Z)){1,4}")


def piece_suffix(_: Joining) -> str:
    return ".zarr"


def join(joining: Joining, file: File) -> list[str]:
    with tempfile.TemporaryDirectory(dir=joining.pieces[0].path.parent) as folder:
        warnings = join_folder(joining, Path(folder))
        pack(Path(folder), file)
    return warnings


def join_folder(joining: Joining, folder: Path) -> list[str]:
    version: Any = 3 if (joining.pieces[0].path / "zarr.json").exists() else 2
    paths = _as_given(joining, folder, version) or _numbered(joining, folder, version)
    for piece, path in zip(joining.pieces, paths, strict=True):
        shutil.move(piece.path, folder / path)
    return []


def _as_given(joining: Joining, folder: Path, version: Any) -> list[str]:
    """Make the groups above the images, if those of the input will do, and return the images' paths."""
    if not joining.is_own_format:
        return []
    files = files_of(joining.source.content)
    root = files.root()
    every = image_paths(root)
    paths = [every[piece.number] for piece in joining.pieces]
    if root.metadata.zarr_format != version or (
        joining.is_stripped and not all(map(_PLACE.fullmatch, paths))
    ):
        return []
    below: dict[str, list[str]] = {}
    for path in map(PurePosixPath, every):
        for group in reversed(path.parents):
            below.setdefault("/".join(group.parts), []).append(str(path.relative_to(group)))
    for name, children in below.items():
        attributes = _attributes(root, name)
        attributes = _structure(attributes) if joining.is_stripped else attributes
        zarr.create_group(folder / name, zarr_format=version, attributes=_screened(attributes, joining))
        if joining.keeps_all:
            others = files.subgroups(name, children, MAX_SAMPLES_IN_PARTS, in_memory=False)
            # Tables and labels may show what was erased.
            write_files(
                {key: others[key] for key in others if not joining.is_masked or key.startswith("OME/")},
                folder / name,
            )
    # Older converters put it in a folder that is no group.
    if joining.keeps_all and files.has(_XML):
        write_files({_XML: lambda: _screened(files.read(_XML), joining)}, folder)
    return paths


def _attributes(root: Any, name: str) -> dict[str, Any]:
    """A plate's row need not be a group."""
    group = root.get(name) if name else root
    return {} if group is None else dict(group.attrs.asdict())


def _screened(text: Any, joining: Joining) -> Any:
    return without_encoded(text) if joining.is_masked else text


def _structure(value: Any) -> Any:
    if isinstance(value, dict):
        kept = {key: _structure(each) for key, each in value.items() if key in _STRUCTURE}
        return {key: each for key, each in kept.items() if each is not None}
    if isinstance(value, list):
        return [*map(_structure, value)]
    return None if isinstance(value, str) and not _PLACE.fullmatch(value) else value


def _numbered(joining: Joining, folder: Path, version: Any) -> list[str]:
    paths = [*map(str, range(len(joining.pieces)))]
    own = ome_part(zarr.open_group(joining.pieces[0].path, mode="r").attrs).get("version", "0.5")
    for name, described in (("", {_LAYOUT: 3}), ("OME", {"series": paths})):
        attributes: Any = {"ome": {"version": own, **described}} if version == 3 else described
        zarr.create_group(folder / name, zarr_format=version, attributes=attributes)
    for piece in joining.pieces:
        if piece.name:
            group = zarr.open_group(piece.path, mode="r+")
            attributes = group.attrs.asdict()
            ome_part(attributes)["multiscales"][0].setdefault("name", piece.name)
            group.attrs.put(attributes)
    return paths
