"""Putting the files that place a map beside its result."""

import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from pellucid.errors import InvalidParameterError, PellucidError
from pellucid.formats.access import Access
from pellucid.formats.opening import open_beside
from pellucid.formats.placing import explaining_writes, replacing
from pellucid.formats.privacy.previews import without_encoded
from pellucid.formats.reading import probe
from pellucid.formats.sidecars import (
    AUXILIARY,
    KINDS,
    MASK,
    WORLD_FILES,
    Sidecars,
    find_sidecars,
    name_of,
    placed,
)
from pellucid.formats.sources import Sources, check_spared, limited_to
from pellucid.formats.table import Format, format_for_path
from pellucid.image import Image
from pellucid.result import Result

LEFT_BEHIND = (
    "The files that place the map were not written, since the result has no path to put them beside."
)
_OVERVIEWS = "{name}.ovr"


@dataclass(frozen=True)
class Placement:
    """What is to be done beside one result."""

    files: Mapping[Path, bytes]
    #: Those of the file that it replaces, which would put it in that one's place.
    stale: Sequence[Path]

    @classmethod
    def of(
        cls, sidecars: Sidecars, path: Path, target: Format, *, is_map: bool, is_stripped: bool
    ) -> "Placement":
        """Before the result is written. Raises if one would replace an input."""
        if not target.holds("sidecars") or not path.suffix:
            return cls({}, [])
        contents = _contents(sidecars, path, target, is_map=is_map, is_stripped=is_stripped)
        files = {path.with_name(name_of(kind, path.name)): content for kind, content in contents.items()}
        changed = {place: content for place, content in files.items() if not _holds(place, content)}
        for place in changed:
            check_spared(place)
        return cls(
            changed, [each for each in _own_files(path) if each not in files] if path.is_file() else []
        )

    def carry_out(self) -> list[Path]:
        """Returns the files that were written."""
        for path in self.stale:
            with explaining_writes(path):
                path.unlink(missing_ok=True)
        for path, content in self.files.items():
            with replacing(path) as file:
                file.write(content)
        return list(self.files)


def sidecars_of(source: object) -> Sidecars:
    """Only a path has any."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):  # noqa: PTH113
        return Sidecars()
    found = find_sidecars(Path(source).name, partial(open_beside, Sources(), Path(source)))
    with suppress(PellucidError):  # It is told when the image is read.
        if AUXILIARY in found.files:
            return replace(found, dtype=probe(source, max_samples=2**63).dtype.name)
    return found


@contextmanager
def placing_sidecars(
    given: object, output: str | None, path: Path, target: Format, *, is_stripped: bool
) -> Iterator[None]:
    """Round the writing of an image or a result. It erases nothing, since any file may be an input."""
    image = given.outline if isinstance(given, Result) else given
    if not isinstance(image, Image) or "sidecars" not in image.metadata:
        yield
        return
    is_map = isinstance(given, Result) and (output or next(iter(given.outputs))) != "image"
    files = Placement.of(placed(image), path, target, is_map=is_map, is_stripped=is_stripped).files
    yield
    with limited_to(image.metadata.get("access", Access())):
        Placement(files, []).carry_out()


def _contents(
    sidecars: Sidecars, path: Path, target: Format, *, is_map: bool, is_stripped: bool
) -> dict[str, bytes]:
    is_own_format = format_for_path(sidecars.suffix) is target
    contents = (
        {} if is_stripped else {kind: data for kind, data in sidecars.files.items() if kind != AUXILIARY}
    )
    if is_map:
        contents.pop(MASK, None)
    worlds = [kind for kind in WORLD_FILES if kind in contents]
    if worlds and not is_own_format:  # A .wld would also speak for the input, and for the maps.
        world, *_ = map(contents.pop, worlds)
        contents[WORLD_FILES[0]] = world
    if (root := sidecars.auxiliary()) is not None:
        has_bands = not is_map and (is_own_format or _keeps_values(target, sidecars.dtype))
        root = _only_nodata(root) if is_stripped else root
        for band in root.findall("PAMRasterBand"):
            _drop_statistics(band) if has_bands else root.remove(band)
        for element in root.iter():  # A thumbnail is of the old samples, and may show what was erased.
            element.text = without_encoded(element.text)
        if len(root):
            contents[AUXILIARY] = ElementTree.tostring(root, "unicode").encode() + b"\n"
    return contents


def _keeps_values(target: Format, dtype: str) -> bool:
    if target.depths is None:
        return target.name == "tiff"
    return target.name != "gif" and {"uint8": 8, "uint16": 16}.get(dtype) in target.depths


def _only_nodata(root: ElementTree.Element) -> ElementTree.Element:
    bare = ElementTree.Element("PAMDataset")
    for band in root.findall("PAMRasterBand"):
        with suppress(ValueError):
            number, nodata = int(band.get("band", "")), float(band.findtext("NoDataValue", ""))
            own = ElementTree.SubElement(bare, "PAMRasterBand", band=str(number))
            ElementTree.SubElement(own, "NoDataValue").text = repr(nodata)
    return bare


def _drop_statistics(band: ElementTree.Element) -> None:
    """They are of the old samples."""
    for histograms in band.findall("Histograms"):
        band.remove(histograms)
    for metadata in band.findall("Metadata"):
        for item in metadata.findall("MDI"):
            if item.get("key", "").startswith("STATISTICS_"):
                metadata.remove(item)


def _holds(path: Path, content: bytes) -> bool:
    with suppress(OSError):
        return path.stat().st_size == len(content) and path.read_bytes() == content
    return False


def _own_files(path: Path) -> list[Path]:
    """The sidecars of a file, but those that are inputs or that may serve another file too."""
    names = {
        name_of(kind, path.name, in_capitals=flag): kind
        for kind in (*KINDS, _OVERVIEWS)
        for flag in (False, True)
    }
    found = [
        each for each in map(path.with_name, names) if each != path and each.is_file() and not _is_input(each)
    ]
    if any(
        each.name not in names and each != path
        for each in (path.parent.glob(f"{glob.escape(path.stem)}.*") if found else ())
    ):
        return [each for each in found if names[each.name].startswith(("{name}", "{stem}{"))]
    return found


def _is_input(path: Path) -> bool:
    try:
        check_spared(path)
    except InvalidParameterError:
        return True
    return False
