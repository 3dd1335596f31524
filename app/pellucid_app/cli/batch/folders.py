"""A folder that is one image, as a zip."""

import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pellucid.errors import InvalidInputError
from pellucid.formats.sources import note


@contextmanager
def zipped(folder: Path) -> Iterator[Path]:
    note(folder)
    with tempfile.TemporaryDirectory() as temporary:
        packed = Path(temporary, f"{folder.resolve().name}.zip")
        try:
            with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
                for path in sorted(folder.rglob("*")):
                    archive.write(path, path.relative_to(folder))
        except OSError as error:
            raise InvalidInputError(f"Cannot read {error.filename!r}: {error.strerror}.") from None
        yield packed
