"""Folders that are one image: on the way in as a zip, and on the way out from one."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pellucid.errors import InvalidInputError, InvalidParameterError
from pellucid.formats.contents import File
from pellucid.formats.writing import replacing


@contextmanager
def zipped(folder: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as temporary:
        packed = Path(temporary, f"{folder.resolve().name}.zip")
        try:
            with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
                for path in sorted(folder.rglob("*")):
                    archive.write(path, path.relative_to(folder))
        except OSError as error:
            raise InvalidInputError(f"Cannot read {error.filename!r}: {error.strerror}.") from None
        yield packed


def unpack(file: File, folder: Path) -> None:
    """Each file appears whole or not at all."""
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            path = folder / name
            if not path.resolve().is_relative_to(folder.resolve()):
                raise InvalidParameterError(f"{name[:80]!r} would lie outside {str(folder)!r}.")
            path.parent.mkdir(parents=True, exist_ok=True)
            with archive.open(name) as member, replacing(path) as target:
                shutil.copyfileobj(member, target)
