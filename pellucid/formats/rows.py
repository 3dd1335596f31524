"""Tables, histograms and noise profiles as JSON. It is only written, and holds no maps."""

import json
from collections.abc import Mapping

from pellucid.errors import InvalidParameterError, UnsupportedFormatError
from pellucid.formats.contents import Contents, File, Reading
from pellucid.image import Image

#: The kinds of `Output` that have no positions.
TABULAR = ("table", "histogram", "profile")
#: Those that have no picture of their own.
UNDRAWN = ("table", "profile")


def default_output(kinds: Mapping[str, str], format: str | None) -> str:
    """The output that a file gets if none is named: the first, but for JSON any noise profile."""
    profiles = [name for name, kind in kinds.items() if kind == "profile" and format == "json"]
    return next(iter(profiles or kinds), "image")


def check_tabular(name: str, kind: str) -> None:
    if kind not in TABULAR:
        raise InvalidParameterError(
            f"JSON holds tables, histograms and noise profiles, but {name} is a map. Choose npy or tiff."
        )


def inspect(file: File, reading: Reading) -> Contents:
    raise UnsupportedFormatError("JSON is not read as an image. Save the array as .npy or TIFF.")


def write(image: Image, file: File) -> list[str]:
    """A table as one object for each row; anything else as nested lists."""
    check_tabular(image.metadata.get("map", "this"), image.metadata.get("kind", "image"))
    if image.metadata["kind"] == "profile":
        file.write(image.data.tobytes() + b"\n")
        return []
    rows = image.data.reshape(image.metadata["shape"]).tolist()
    if columns := image.metadata.get("columns"):
        rows = [
            {
                key: int(cell) if key in ("t", "z", "c") else cell
                for key, cell in zip(columns, row, strict=True)
            }
            for row in rows
        ]
    file.write(json.dumps(rows, indent=1).encode() + b"\n")
    return []
