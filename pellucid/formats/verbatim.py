"""Giving back the input's own bytes, where no sample changed and nothing else of the file is to change."""

import io
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pellucid import erasure
from pellucid.axes import guess_axes
from pellucid.formats.before import before_of
from pellucid.formats.contents import File, file_size, read_all
from pellucid.formats.keys import KEYS
from pellucid.formats.lazy import without_samples
from pellucid.formats.streams import lent
from pellucid.formats.table import Format
from pellucid.image import Image

_KEY = "verbatim"
# A larger file is found again by its path, if it has one.
_MOST_BYTES_HELD = 32 << 20
# The endings of a name that choose among one format's layouts.
_PACKINGS = ((".gz",), (".fz",), (".j2k", ".j2c"))


@dataclass(frozen=True)
class _OnDisk:
    """A file or a folder, and its state when it was read."""

    path: Path
    state: int

    @classmethod
    def of(cls, path: Path) -> "_OnDisk":
        states = ((each.st_ino, each.st_size, each.st_ctime_ns) for each in map(os.stat, _files_in(path)))
        return cls(path.absolute(), sum(map(hash, states)))

    def is_unchanged(self) -> bool:
        with suppress(OSError):
            return self == self.of(self.path)
        return False


@dataclass(frozen=True, eq=False)
class Original:
    """The file that an image was read from."""

    content: bytes | File | _OnDisk
    #: As it was read, with blank data.
    image: Image
    path: Path | None

    def copy_to(self, file: File) -> None:
        if isinstance(self.content, bytes):
            file.write(self.content)
            return
        with self.content.path.open("rb") if isinstance(self.content, _OnDisk) else lent(self.content) as own:
            shutil.copyfileobj(own, file, 1 << 20)

    def copy_folder_to(self, folder: Path) -> None:
        assert isinstance(self.content, _OnDisk)
        for path in _files_in(self.content.path):
            copy = folder / path.relative_to(self.content.path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)


def with_original(image: Image, content: File | Path, *, stays_open: bool) -> Image:
    """For an image that is all that this file or folder holds, once its metadata is complete.

    `stays_open` says that the file does so for as long as the image is used.
    """
    image = without_original(image)
    outline = without_samples(image)
    with suppress(OSError):  # As for a folder with a broken link. Its result is then encoded.
        kept = content if stays_open and not isinstance(content, Path) else _lasting(content)
        name = None if isinstance(content, Path) else getattr(content, "name", None)
        path = Path(name).absolute() if isinstance(name, str) else None
        return replace(image, metadata={**image.metadata, _KEY: Original(kept, outline, path)})
    return image


def without_original(image: Image) -> Image:
    return replace(image, metadata={key: value for key, value in image.metadata.items() if key != _KEY})


def original_for(image: Image, target: Format, *, as_folder: bool = False) -> Original | None:
    """The input, if it is the file that is wanted: the image is a result, and differs in nothing."""
    original: Original | None = image.metadata.get(_KEY)
    if original is None or (before := before_of(image)) is None:
        return None
    on_disk = original.content if isinstance(original.content, _OnDisk) else None
    is_same = (
        original.image.metadata["format"] == target.name
        and as_folder == bool(on_disk and on_disk.path.is_dir())
        and _has_same_metadata(original.image, image, target)
        and _has_same_layout(
            original.image.metadata.get("suffix", ""), image.metadata.get("suffix", ""), target
        )
        and _recorded(original.image, target) == _recorded(image, target)
        and before.is_kept()
        and erasure.is_as_read(image)
        and (on_disk is None or on_disk.is_unchanged())
        and not _is_needed_in_series(image, original.path)
    )
    return original if is_same else None


def _is_needed_in_series(image: Image, path: Path | None) -> bool:
    """With the input's identifiers, an archive would leave the slice out of the restored series."""
    if "dicom" not in image.metadata:
        return False
    from pellucid.formats.medical.dicom.siblings import is_one_of_a_series  # pydicom is an extra.

    return is_one_of_a_series(image, path)


def _lasting(content: File | Path) -> bytes | _OnDisk:
    if isinstance(content, Path):
        return _OnDisk.of(content)
    if isinstance(content, io.BytesIO):
        return content.getvalue()
    is_large = isinstance(content, io.BufferedReader) and file_size(content) > _MOST_BYTES_HELD
    if is_large and isinstance(content.name, str):
        with suppress(OSError):
            if os.path.samestat(os.fstat(content.fileno()), Path(content.name).stat()):
                return _OnDisk.of(Path(content.name))
    return read_all(content)


def _files_in(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    for top, _, names in os.walk(path, followlinks=True):
        yield from (Path(top, name) for name in names)


def _has_same_metadata(read: Image, image: Image, target: Format) -> bool:
    """A caller who edits it replaces, removes or adds values."""
    keys = {*read.metadata, *filter(target.holds, image.metadata)}
    written = (key for key in keys if key not in KEYS or KEYS[key].is_written)
    return all(image.metadata.get(key) is read.metadata.get(key) for key in written)


def _has_same_layout(own: str, wanted: str, target: Format) -> bool:
    becomes_ome = ".ome." in wanted and ".tif" in wanted and ".ome." not in own
    choices = (ends for ends in _PACKINGS if not target.suffix.endswith(ends))
    return not becomes_ome and all(own.endswith(ends) == wanted.endswith(ends) for ends in choices)


def _recorded(image: Image, target: Format) -> tuple[object, ...]:
    """What a caller can say of the samples, as far as a file of this format would keep it."""
    named = replace(image, axes=image.axes or guess_axes(image.data.shape))
    places = (
        (named.axes, named.spacing, named.geometry)
        if target.holds("spacing")
        else (str(named.axes).replace("Z", "T"), named.geometry.change)
    )
    nodata = repr(float(image.nodata)) if target.holds("nodata") and image.nodata is not None else None
    return image.data.shape, image.data.dtype.name, image.alpha, image.value_range, places, nodata
