"""A digest of the code that a module may draw on."""

import hashlib
import re
from functools import cache
from pathlib import Path

_IMPORT = re.compile(r"^\s*(?:from ([\w.]+) import (\([^)]*|.*)|import ([\w.]+))", re.M)


@cache
def code_digest(module: str, file: str) -> str:
    """Of the module's file, and of all in its package that it imports, directly or through others."""
    path, package = Path(file), module.partition(".")[0]
    root = path.parents[module.count(".") + (path.stem == "__init__")]
    found = [path]
    for source in found:
        found += [other for other in _imported(source, root, package) if other not in found]
    return hashlib.sha256("\0".join(map(_text, found)).encode()).hexdigest()[:16]


@cache
def _text(path: Path) -> str:
    return path.read_text("utf-8")


@cache
def _imported(source: Path, root: Path, package: str) -> list[Path]:
    """A pattern finds them, since parsing every file would slow each start. Imports here are all absolute."""
    names = []
    for parent, members, plain in _IMPORT.findall(_text(source)):
        if (name := parent or plain).partition(".")[0] == package:
            names += [name, *(f"{name}.{member}" for member in re.findall(r"\w+", members))]
    places = [root.joinpath(*name.split(".")) for name in dict.fromkeys(names)]
    return [
        file
        for place in places
        for file in (place.with_suffix(".py"), place / "__init__.py")
        if file.is_file()
    ]
