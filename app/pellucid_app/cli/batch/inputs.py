"""From files, patterns and folders to a list of inputs."""

import glob
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from pellucid import formats
from pellucid.errors import InvalidInputError, InvalidParameterError, PellucidError
from pellucid.formats.sniffing import is_zarr_folder, sniff
from pellucid_app.cli.batch.folders import zipped

#: Stands for standard input, or output.
STREAM = "-"
_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True)
class Input:
    """One file to work on."""

    #: None is standard input.
    path: Path | None
    #: Its place under an output folder.
    relative: Path
    #: Why there is nothing to read, for a folder or a pattern that gave no file.
    fault: str = ""

    @property
    def name(self) -> str:
        return STREAM if self.path is None else str(self.path)

    @property
    def is_volume(self) -> bool:
        """Whether it is a folder whose files are one stack."""
        return self.path is not None and not self.fault and _is_folder(self.path)

    def source(self) -> AbstractContextManager[Path | bytes]:
        if self.fault:
            raise InvalidInputError(self.fault)
        return (
            zipped(self.path)
            if self.path and self.is_volume
            else nullcontext(self.path or sys.stdin.buffer.read())
        )


def is_batch(words: Sequence[str], volume: bool) -> bool:
    """Told from the words, so that a folder or a pattern that happens to give one file is no other case."""
    return len(words) > 1 or (_is_folder(Path(words[0])) and not volume) or _is_pattern(words[0])


def find_inputs(
    words: Sequence[str], recursive: bool, output: str | None, volume: bool = False
) -> list[Input]:
    """Each file once, in order. Earlier results in an output folder under an input folder are left out."""
    if STREAM in words:
        if len(words) > 1:
            raise InvalidParameterError("Standard input (-) must be the only input.")
        if sys.stdin.isatty():
            raise InvalidParameterError("Standard input is a terminal. Pipe a file into it, or name one.")
        return [Input(None, Path("stdin"))]
    found: dict[str, Input] = {}
    for word in words:
        whole = (
            [Input(Path(word), Path(Path(word).resolve().name))] if volume and _is_folder(Path(word)) else []
        )
        for each in whole or _expand(word, recursive, Path(output).resolve() if output else None):
            found.setdefault(os.path.realpath(each.name), each)
    return list(found.values())


def _is_folder(path: Path) -> bool:
    """An OME-Zarr is one input."""
    return path.is_dir() and not is_zarr_folder(path)


def _is_pattern(word: str) -> bool:
    return bool(_WILDCARD.search(word)) and not os.path.lexists(word)


def _expand(word: str, recursive: bool, output: Path | None) -> list[Input]:
    path = Path(word)
    if _is_folder(path):
        root, pattern = path, "**/*" if recursive else "*"
        remedy = "." if recursive else ". To look in its subfolders, pass --recursive."
        fault = f"The folder {word!r} holds no image{remedy}"
    elif _is_pattern(word):
        root = Path(*takewhile(lambda part: not _WILDCARD.search(part), path.parts))
        pattern, fault = str(path.relative_to(root)), f"No image matches {word!r}."
    else:
        return [Input(path, Path(path.name))]
    return list(_matches(root.expanduser(), pattern, output)) or [Input(path, path, fault)]


def _matches(root: Path, pattern: str, output: Path | None) -> Iterator[Input]:
    if output and root.resolve().is_relative_to(output):
        output = None
    # Unlike Path.glob, this leaves hidden files out.
    for name in sorted(glob.glob(pattern, root_dir=root, recursive=True)):  # noqa: PTH207
        path = root / name
        is_one = is_zarr_folder(path) or (path.is_file() and _is_image(path))
        is_within = any(is_zarr_folder(root / folder) for folder in Path(name).parents[:-1])
        if is_one and not is_within and not (output and path.resolve().is_relative_to(output)):
            yield Input(path, Path(*(part for part in Path(name).parts if part != "..")))


def _is_image(path: Path) -> bool:
    """By its name, so that a damaged image is reported; or else by its content, as DICOM often needs."""
    if named := formats.format_for_path(path):
        return named.name in formats.FORMATS
    try:
        with path.open("rb") as file:
            return bool(sniff(file))
    except (OSError, PellucidError):
        return False
