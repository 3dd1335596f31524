"""A zip has the files of all its images: under their own names, or else in a folder for each image.

A member that holds several images is in several pieces, and is joined as its own format is.
"""

import shutil
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from pellucid.formats.archive.groups import find_groups
from pellucid.formats.archive.members import Frame, unpacking
from pellucid.formats.contents import MAX_SAMPLES, File
from pellucid.formats.joining.joiner import Joiner, Wanted, holds_several
from pellucid.formats.joining.pieces import Joining, Piece
from pellucid.formats.opening import open_source
from pellucid.formats.reading import probe
from pellucid.formats.table import FORMATS, format_written_for
from pellucid.formats.writing import Encoding


class _Written(NamedTuple):
    """A member of a piece."""

    piece: Piece
    entry: zipfile.ZipInfo
    #: The input's, where that is one of a member's several.
    frame: Frame | None


def join(joining: Joining, file: File) -> list[str]:
    written = [each for piece in joining.pieces for each in _members_of(piece, joining)]
    by_name: dict[str, list[_Written]] = defaultdict(list)
    for each in written:
        by_name[each.entry.filename].append(each)
    keeps_names = joining.keeps_all and all(len(own) == 1 or _are_one_file(own) for own in by_name.values())
    digits, warnings = len(str(joining.pieces[-1].number)), list[str]()
    with zipfile.ZipFile(file, "w") as joined, _Pieces() as pieces:
        for first, *more in by_name.values() if keeps_names else ([each] for each in written):
            name = (
                first.entry.filename
                if keeps_names
                else f"{first.piece.number:0{digits}}/{first.entry.filename}"
            )
            copy = zipfile.ZipInfo(name, first.entry.date_time)
            copy.compress_type, copy.external_attr = first.entry.compress_type, first.entry.external_attr
            copy.file_size = sum(each.entry.file_size for each in (first, *more))
            with joined.open(copy, "w") as packed:
                if more:
                    warnings += _join_member(joining, [first, *more], pieces, packed)
                else:
                    pieces.copy(first, packed)
    return warnings


class _Pieces:
    """The last zip stays open, since its members mostly follow each other."""

    def __init__(self) -> None:
        self._open: dict[Path, zipfile.ZipFile] = {}

    def __enter__(self) -> "_Pieces":
        return self

    def __exit__(self, *_: object) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def copy(self, written: _Written, file: File) -> None:
        if (path := written.piece.path) not in self._open:
            self.__exit__()
            self._open[path] = zipfile.ZipFile(path)
        with self._open[path].open(written.entry) as member:
            shutil.copyfileobj(member, file)


def _members_of(piece: Piece, joining: Joining) -> list[_Written]:
    frames: list[Frame] = []
    if joining.keeps_all:
        group = find_groups(joining.original(), joining.source.reading(MAX_SAMPLES))[1][piece.number]
        frames = [group.frames[index] for index in group.order().indices]
    with zipfile.ZipFile(piece.path) as archive:
        pairs = zip_longest(archive.infolist(), frames)
    return [
        _Written(piece, entry, frame if frame and frame.series is not None else None)
        for entry, frame in pairs
        if entry
    ]


def _are_one_file(written: Sequence[_Written]) -> bool:
    frames = [each.frame for each in written if each.frame]
    if len(frames) < len(written) or len({id(frame.entry) for frame in frames}) > 1:
        return False
    return holds_several(format_written_for(own := frames[0].header.format), FORMATS[own])


def _join_member(
    joining: Joining, written: Sequence[_Written], pieces: _Pieces, packed: File
) -> Sequence[str]:
    def extract(own: _Written, path: Path) -> list[str]:
        with path.open("wb") as file:
            pieces.copy(own, file)
        return []

    frames = {each.frame.series or 0: (each.frame, each) for each in written if each.frame}
    first, near = next(iter(frames.values()))[0], joining.pieces[0].path.parent
    archive = find_groups(joining.original(), joining.source.reading(MAX_SAMPLES))[0].archive
    with (
        unpacking(archive, first.entry) as member,
        open_source(member, MAX_SAMPLES) as held,
        tempfile.TemporaryFile(dir=near) as file,
    ):
        listing = probe(held).listing
        wanted = Wanted("image", format_written_for(held.format.name), Encoding())
        joiner = Joiner(held, listing, wanted, near / "member", is_masked=joining.is_masked)
        for number, (_, own) in sorted(frames.items()):
            joiner.add(number, partial(extract, own))
        warnings = joiner.write(file).warnings
        file.seek(0)
        shutil.copyfileobj(file, packed)
    return warnings
