"""A NRRD header's text beyond ASCII. pynrrd drops it when it reads, and so makes metres of micrometres."""

import io
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pellucid.formats.contents import File
from pellucid.units import in_ascii, is_unit, unit_name

_WIDE, _ESCAPED = re.compile(r"[^\x00-\x7e]+"), re.compile(rb"\x7f([0-9a-f]+);")


def header_lines(stream: File) -> Iterator[str]:
    """The standard names no encoding. What is not UTF-8 is taken as Latin-1."""
    for line in iter(stream.readline, b""):
        try:
            yield line.decode()
        except UnicodeDecodeError:
            yield line.decode("latin-1")


def escaped(header: Mapping[str, Any]) -> dict[str, Any]:
    """In ASCII, for pynrrd to write to an `Unescaping` file. Units get names that every reader can take."""
    return {
        _escaped(name): _escaped(_plain_units(value) if name.endswith("units") else value)
        for name, value in header.items()
    }


def _plain_units(names: Any) -> Any:
    if not isinstance(names, list):
        return names
    return [
        in_ascii(str(unit_name(name))) if is_unit(name) and not name.isascii() else name for name in names
    ]


def _escaped(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_escaped, value)]
    return (
        _WIDE.sub(lambda match: f"\x7f{match[0].encode().hex()};", value) if isinstance(value, str) else value
    )


class Unescaping(io.RawIOBase):
    """Writes the header's lines as UTF-8, and what follows its empty line as it is."""

    def __init__(self, file: File) -> None:
        self._file, self._is_in_header = file, True

    def write(self, data: Any) -> int:
        if self._is_in_header:
            self._is_in_header = data != b"\n"
            self._file.write(_ESCAPED.sub(lambda match: bytes.fromhex(match[1].decode()), data))
        else:
            self._file.write(data)
        return len(data)
