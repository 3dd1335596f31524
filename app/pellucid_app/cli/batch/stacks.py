"""Writing a stack as a folder with a file for each slice."""

import os
import re
import shutil
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

from pellucid.errors import InvalidParameterError
from pellucid.formats.contents import File
from pellucid.formats.placing import explaining_writes, settle_access, staged, workspace
from pellucid.formats.sources import check_spared
from pellucid_app.cli.batch.inputs import why_no_image

_NUMBERS = re.compile(r"\d+(\.\d+)*")


def place_stack(packed: File, folder: Path, is_own: Callable[[Path], bool]) -> None:
    """Unpack a zip, after which the folder holds no other slices. `is_own` tells this run's other files."""
    with zipfile.ZipFile(packed) as archive:
        names = archive.namelist()
        for name in names:
            if not (folder / name).resolve().is_relative_to(folder.resolve()):
                raise InvalidParameterError(f"{name[:80]!r} would lie outside {str(folder)!r}.")
        if not folder.exists():
            with staged(folder) as new:
                _unpack(archive, new)
            return
        # The folder itself stays: it may be a mount point, or hold the user's notes.
        with explaining_writes(folder), workspace(folder) as new:
            stale = _earlier_slices(folder, names, is_own)
            for path in (*stale, *(folder / name for name in names)):
                check_spared(path)
            _unpack(archive, new)
            for name in names:
                settle_access(new / name, folder / name)
            try:
                _exchange(new, folder, names, stale)
            except (KeyboardInterrupt, SystemExit):  # To stop halfway would leave two results mixed.
                _exchange(new, folder, names, stale)
                raise


def _earlier_slices(folder: Path, names: Sequence[str], is_own: Callable[[Path], bool]) -> list[Path]:
    """The images that are named like the new ones but for their numbers. Any other is not ours to erase."""
    new, patterns, stale = set(names), set(map(_pattern, names)), []
    for path in sorted(folder.rglob("*")):
        relative = path.relative_to(folder)
        is_hidden = any(part.startswith(".") for part in relative.parts)
        if is_hidden or relative.as_posix() in new or is_own(path) or why_no_image(path):
            continue
        if _pattern(relative.as_posix()) not in patterns:
            raise InvalidParameterError(
                f"{str(folder)!r} holds other images, such as {str(relative)!r}, which would be mixed with "
                "the stack. Choose another folder."
            )
        stale.append(path)
    return stale


def _pattern(name: str) -> str:
    return _NUMBERS.sub("0", name)


def _unpack(archive: zipfile.ZipFile, folder: Path) -> None:
    for name in archive.namelist():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with archive.open(name) as member, (folder / name).open("xb") as file:
            shutil.copyfileobj(member, file)
            file.flush()
            os.fsync(file.fileno())


def _exchange(new: Path, folder: Path, names: Sequence[str], stale: Sequence[Path]) -> None:
    for name in names:
        if (new / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (new / name).replace(folder / name)
    for path in stale:
        path.unlink(missing_ok=True)
