"""From files, patterns and folders to a list of inputs."""

import glob
import os
import re
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import reduce
from itertools import takewhile
from operator import and_
from pathlib import Path

from pellucid import formats
from pellucid.errors import InvalidInputError, InvalidParameterError, PellucidError
from pellucid.formats.access import Access
from pellucid.formats.opening import open_source
from pellucid.formats.sniffing import is_zarr_folder, sniff
from pellucid.formats.sources import note
from pellucid.formats.wrapping import is_wrapped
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
    #: Why a file that a folder or a pattern gave is left out.
    left_out: str = ""
    #: Who may enter the folders in which it was searched for.
    access: Access = Access()  # noqa: RUF009

    @property
    def name(self) -> str:
        return STREAM if self.path is None else str(self.path)

    @property
    def is_volume(self) -> bool:
        """Whether it is a folder whose files are one stack."""
        return self.path is not None and not self.fault and _is_folder(self.path)

    def note(self) -> None:
        """Note it as read. Standard input may be a file."""
        with suppress(OSError, ValueError):
            if not self.fault:
                note(self.path or sys.stdin.fileno())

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
            if (place := os.path.realpath(each.name)) not in found or found[place].left_out:
                found[place] = each
    return list(found.values())


def own_image(given: Input, places: Collection[str]) -> int | None:
    """The one image in this file, if the others of its set are in files that are inputs too.

    Otherwise each of those inputs would restore the whole set again. `places` are the inputs' real paths.
    """
    if given.path is None or len(places) == 1 or ".ome." not in given.path.name.lower():
        return None
    with suppress(PellucidError), open_source(given.path, formats.MAX_SAMPLES) as held:
        listing = formats.probe(held, max_samples=2**63).listing
        own = set(listing.images) - set(listing.elsewhere)
        files = (given.path.with_name(name) for name in held.siblings if formats.format_for_path(name))
        if len(own) == 1 < len(listing.images) and all(os.path.realpath(each) in places for each in files):
            return own.pop()
    return None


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
        return [Input(path, _result_name(path, Path(path.name)))]
    found = list(_matches(root.expanduser(), pattern, output, _is_folder(path)))
    return found if any(not each.left_out for each in found) else [*found, Input(path, path, fault)]


def _matches(root: Path, pattern: str, output: Path | None, is_named: bool) -> Iterator[Input]:
    """`is_named` says that the user gave `root` as a folder, and not as the start of a pattern."""
    if output and root.resolve().is_relative_to(output):
        output = None
    # Unlike Path.glob, this leaves hidden files out.
    for name in sorted(glob.glob(pattern, root_dir=root, recursive=True)):  # noqa: PTH207
        path, folders = root / name, [root / folder for folder in Path(name).parents]
        is_result = output and Path(os.path.realpath(path)).is_relative_to(output)
        if is_result or any(map(is_zarr_folder, folders[:-1])):
            continue
        relative = Path(*(part for part in Path(name).parts if part != ".."))
        if _is_folder(path):
            if is_named and pattern == "*":
                yield Input(path, relative, left_out="It is a folder. To look in it, pass --recursive")
        elif not is_zarr_folder(path) and (reason := why_no_image(path)):
            yield Input(path, relative, left_out=reason)
        else:
            access = reduce(and_, map(Access.of, folders if is_named else folders[:-1]), Access())
            yield Input(path, _result_name(path, relative), access=access)


def why_no_image(path: Path) -> str:
    """Empty for an image. That is told by its name, so that a damaged one fails; or else by its content."""
    if not path.is_file():
        return "It is not a regular file"
    if path.suffix.lower() in (".msk", ".ovr") and path.with_suffix("").is_file():
        return f"It belongs to {path.stem!r}"
    if (named := formats.format_for_path(path)) and named.name in formats.FORMATS:
        return ""
    try:
        with path.open("rb") as file:
            if not is_wrapped(file):
                sniff(file)
    except OSError as error:
        return f"It cannot be read: {error.strerror}"
    except PellucidError as error:
        return str(error).partition(". ")[0]
    return ""


def _result_name(path: Path, relative: Path) -> Path:
    """The result of a file that was gzipped afterwards is not gzipped."""
    if path.suffix.lower() == ".gz" and path.is_file():
        with suppress(OSError, PellucidError), path.open("rb") as file:
            if is_wrapped(file):
                return relative.with_suffix("")
    return relative
