"""The groups of a Zarr as files, in a folder or a zip, and which of them are images."""

import itertools
import shutil
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore

from pellucid.errors import TooLargeError
from pellucid.formats.contents import File, check_count
from pellucid.formats.science.ome_zarr.coordinates import is_field
from pellucid.formats.science.ome_zarr.zipped import Members, MemberStore

#: How to get each file's bytes, by its path.
Carried = Mapping[str, Callable[[], bytes]]

_MOST_GROUPS, _DEEPEST = 100_000, 4


def ome_part(attributes: Mapping[str, Any]) -> Any:
    """Version 0.5 and later keep under one key what 0.4 has at the top."""
    return attributes.get("ome", attributes)


class Files:
    """Those of a Zarr in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def root(self) -> Any:
        return zarr.open(self._store(), mode="r", use_consolidated=False)

    def read(self, key: str) -> bytes:
        return (self._folder / key).read_bytes()

    def has(self, key: str) -> bool:
        return (self._folder / key).is_file()

    def subgroups(
        self,
        group: str,
        without: Sequence[str],
        most_bytes: int,
        *,
        in_memory: bool,
        arrays: Collection[str] = (),
    ) -> Carried:
        """The files of the groups in this one, such as an image's labels, but those that hold these paths.

        Of the arrays in it, only those named come along.
        """
        prefix, taken = f"{group}/" if group else "", {path.split("/")[0] for path in without}
        sizes = {
            key: size
            for name in self._folders_in(prefix)
            if name not in taken and not name.isdigit() and (name in arrays or self._is_group(prefix + name))
            for key, size in self._sizes_under(f"{prefix}{name}/").items()
            if is_inside(key)
        }
        if sum(sizes.values()) > most_bytes:
            raise TooLargeError(f"The OME-Zarr's labels and tables have over {most_bytes:,} bytes.")
        return {
            key.removeprefix(prefix): partial(bytes, self.read(key)) if in_memory else partial(self.read, key)
            for key in sizes
        }

    def _is_group(self, path: str) -> bool:
        return self.has(f"{path}/.zgroup") or (
            self.has(f"{path}/zarr.json") and b'"group"' in self.read(f"{path}/zarr.json")
        )

    def _store(self) -> Any:
        return LocalStore(self._folder, read_only=True)

    def _folders_in(self, prefix: str) -> list[str]:
        return sorted(path.name for path in (self._folder / prefix).iterdir() if path.is_dir())

    def _sizes_under(self, prefix: str) -> dict[str, int]:
        found = filter(Path.is_file, (self._folder / prefix).rglob("*"))
        return {path.relative_to(self._folder).as_posix(): path.stat().st_size for path in found}


class _Zipped(Files):
    def __init__(self, file: File) -> None:
        self._members = Members(file)

    def read(self, key: str) -> bytes:
        return self._members.read(key)

    def has(self, key: str) -> bool:
        return key in self._members

    def _store(self) -> Any:
        return MemberStore(self._members)

    def _folders_in(self, prefix: str) -> list[str]:
        return sorted({key.removeprefix(prefix).partition("/")[0] for key in self._sizes_under(prefix)})

    def _sizes_under(self, prefix: str) -> dict[str, int]:
        return {key: each.file_size for key, each in self._members.entries.items() if key.startswith(prefix)}


def files_of(content: File | Path) -> Files:
    return Files(content) if isinstance(content, Path) else _Zipped(content)


def is_inside(path: str) -> bool:
    """Whether a path that a file names stays in the folder that it is written to."""
    return all(part.strip(". ") and not set(part) & set("\\:\0") for part in path.split("/"))


def image_paths(root: Any) -> list[str]:
    """The root itself, the fields of a plate's wells, a converted file's series, or any group's images."""
    visits = itertools.count()

    def within(group: Any, depth: int) -> Iterator[str]:
        check_count(next(visits), _MOST_GROUPS, "groups")
        if multiscales := ome_part(group.attrs).get("multiscales"):
            if not (depth and is_field(multiscales[0])):
                yield group.path
            return
        for name in _children(group) if depth < _DEEPEST else ():
            # A plate lists its wells before they are all recorded.
            if is_inside(name) and isinstance(child := group.get(name), zarr.Group):
                yield from within(child, depth + 1)

    return list(dict.fromkeys(within(root, 0)))


def _children(group: Any) -> list[str]:
    described = ome_part(group.attrs)
    if listed := described.get("plate", {}).get("wells") or described.get("well", {}).get("images"):
        check_count(len(listed), _MOST_GROUPS, "wells or fields")
        return list(dict.fromkeys(str(each["path"]) for each in listed))
    if "OME" in group and (series := ome_part(group["OME"].attrs).get("series")):
        return [*map(str, series)][:_MOST_GROUPS]
    return sorted(group.group_keys(), key=lambda name: (len(name), name))


def write_files(files: Carried, folder: Path) -> None:
    for key, content in files.items():
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(content())


def pack(folder: Path, file: File) -> None:
    """Move a folder's files into a zip."""
    with zipfile.ZipFile(file, "w") as archive:
        # Readers look for the root's description first.
        for path in sorted(folder.rglob("*"), key=lambda path: (len(path.parts), path)):
            if path.is_file():
                member = zipfile.ZipInfo(path.relative_to(folder).as_posix())
                member.file_size = path.stat().st_size
                with path.open("rb") as content, archive.open(member, "w") as packed:
                    shutil.copyfileobj(content, packed)
                path.unlink()
