"""Which files can hold several images, and gathering one of them image by image."""

import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from pellucid.errors import InvalidParameterError
from pellucid.formats.contents import File, Listing, Series
from pellucid.formats.failures import explaining_encoder
from pellucid.formats.joining.pieces import Joining, Piece
from pellucid.formats.opening import OpenSource
from pellucid.formats.placing import replacing, replacing_folder
from pellucid.formats.reading import Header
from pellucid.formats.sidecars import find_sidecars
from pellucid.formats.table import FORMATS, Format
from pellucid.formats.writing import Encoded, Encoding, is_folder_name, layout_suffix

# These take the images of any file, and these only those of their own kind.
_FROM_ANY, _FROM_OWN = ("tiff", "zarr", "zip", "fits"), ("pnm", "exr", "dicom", "heic", "avif")
_WITH_TRACKS = ("mp4", "mov", "mkv", "webm", "avi", "mpegts", "mpeg", "wmv")


@dataclass(frozen=True)
class Wanted:
    """A file that is to be written."""

    output: str
    #: None is the one that the output gets by default.
    target: Format | None
    encoding: Encoding
    #: That of its name, if it has one.
    suffix: str = ""

    @staticmethod
    def suffix_of(destination: Path | File | None) -> str:
        return layout_suffix(destination) if isinstance(destination, Path) else ""


def images_to_join(header: Header, series: Series, target: Format) -> list[int]:
    """Empty if there is only one to restore. Raises if a file of this format cannot hold them all."""
    listing, given = header.listing, FORMATS[header.format]
    if series is not None:
        return []
    if len(listing.images) == 1:
        # A plate with one well stays a plate.
        return listing.images if target is given and target.name == "zarr" and listing.names[0] else []
    if not holds_several(target, given):
        others = [*dict.fromkeys([given.name] * holds_several(given, given) + ["tiff", "zarr"])]
        raise InvalidParameterError(
            f"The {given.title} file holds {len(listing.images)} images "
            f"({listing.describe(listing.images)}), and one {target.title} file cannot hold them all. "
            f"Choose one with `series`, or write {', '.join(others[:-1])} or {others[-1]}."
        )
    return listing.images


def holds_several(target: Format, given: Format) -> bool:
    if target.is_clip:
        return given.is_clip and target.name in _WITH_TRACKS
    return target.name in _FROM_ANY or (target.name in _FROM_OWN and target is given)


class Joiner:
    """One output's file. Its pieces wait in a folder."""

    def __init__(
        self, source: OpenSource, listing: Listing, wanted: Wanted, folder: Path, *, is_masked: bool
    ) -> None:
        assert wanted.target is not None
        self.wanted, self.target, self._listing, self._folder = wanted, wanted.target, listing, folder
        is_map, is_stripped = wanted.output != "image", wanted.encoding.strip_metadata
        self._joining = Joining(source, wanted.target, wanted.suffix, is_map, is_stripped, is_masked)
        self._module: Any = import_module(f"{__package__}.{wanted.target.module}")
        self._warnings: dict[str, None] = {}
        self._piece_suffix: str = getattr(self._module, "piece_suffix", _usual_suffix)(self._joining)
        folder.mkdir()

    def add(self, number: int, write: Callable[[Path], Iterable[str]]) -> None:
        """`write` makes one image's file, and returns the warnings."""
        names = () if self._joining.is_stripped else self._listing.names
        piece = Piece(number, names[number] if names else "", self._folder / f"{number}{self._piece_suffix}")
        self._warnings |= dict.fromkeys(write(piece.path))
        self._joining.pieces.append(piece)

    def write(self, destination: Path | File, *, is_kept: bool = False) -> Encoded:
        """Once, since it uses up the pieces. `is_kept` says that no image differs from the input's."""
        if not self._joining.pieces:
            raise InvalidParameterError(f"There is no {self.wanted.output} with these parameters.")
        is_folder = isinstance(destination, Path) and is_folder_name(destination, self.target)
        is_input = is_kept and self._may_be_input(as_folder=is_folder)
        make = self._copy if is_input else self._join
        if not isinstance(destination, Path):
            warnings = make(destination)
        else:
            with (replacing_folder if is_folder else replacing)(destination) as place:
                warnings = make(place)
        shutil.rmtree(self._folder)
        suffix = getattr(self._module, "joined_suffix", _usual_suffix)(self._joining)
        return Encoded(self.target.name, self.target.media_type, suffix, tuple(warnings))

    def _join(self, place: Path | File) -> list[str]:
        joining = self._joining
        join = self._module.join_folder if isinstance(place, Path) else self._module.join
        failure = f"The images cannot be written as one {self.target.title} file"
        with explaining_encoder(failure, "Choose one with `series`, or another format."):
            told = join(joining, place)
        if lacking := sorted(set(self._listing.images) - {piece.number for piece in joining.pieces}):
            told.append(
                f"There is no {self.wanted.output} for these images: {self._listing.describe(lacking)}."
            )
        return [*self._warnings | dict.fromkeys(told)]

    def _may_be_input(self, *, as_folder: bool) -> bool:
        source, suffix = self._joining.source, self.wanted.suffix
        return (
            self._joining.keeps_all
            and self.wanted.encoding.quality is None
            and len(source.siblings) == len(find_sidecars(source.name, source.sibling).files)
            and as_folder == isinstance(source.content, Path)
            and (not suffix or _layout(suffix) == _layout(source.name or ""))
        )

    def _copy(self, place: Path | File) -> list[str]:
        content = self._joining.source.content
        if isinstance(place, Path):
            assert isinstance(content, Path)
            for path in filter(Path.is_file, content.rglob("*")):
                (copy := place / path.relative_to(content)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy)
        else:
            shutil.copyfileobj(self._joining.original(), place)
        return []


def _usual_suffix(joining: Joining) -> str:
    return joining.target.suffix


def _layout(name: str) -> list[bool]:
    """What a name asks for beyond its format."""
    return [ending in name.lower() for ending in (".ome.tif", ".gz", ".fz")]
